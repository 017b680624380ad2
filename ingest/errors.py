"""The one error that is the user's to fix."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and, where there is one, the cure."""


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Says what an `InputError` is about, such as a file, before its message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
