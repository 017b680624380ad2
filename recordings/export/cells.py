"""The one way that a value becomes a CSV cell."""

import re

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


def cell(value: object) -> object:
    """Numbers stay as they are. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    >>> [cell(value) for value in (-1.5, None, ["gap", "clipped"], "=1+1")]
    [-1.5, None, 'gap clipped', "'=1+1"]
    """
    if value is None or type(value) is float:  # nearly all are
        return value
    if isinstance(value, list | tuple):
        value = " ".join(value)
    if not isinstance(value, str):
        return value
    # Before Python 3.13 the csv module leaves a lone carriage return unquoted, where it starts a new row.
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _FORMULA.match(text) else text
