"""The list of flags in the docs, taken from the code."""

from stream_core.processors import FLAGS
from validation.markdown import table


def tables() -> dict[str, str]:
    return {"flags": table(("Flag", "The page says"), ((f"`{flag}`", text) for flag, text in FLAGS.items()))}
