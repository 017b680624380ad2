"""File names made from users' text, which are safe on Linux, macOS and Windows."""

import re
import unicodedata

MAX_BYTES = 120  # of the 255 that file systems allow, which leaves room for a suffix
_DEVICE = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³])(\.|$)", re.IGNORECASE)


def file_name(text: str, fallback: str = "recording") -> str:
    """One part of a path, without a suffix. Letters of every script stay; it is never empty or hidden.

    >>> file_name("../Zoë's run: 12 km/h")
    'Zoë-s-run-12-km-h'
    """
    kept = "".join(
        char if char in "._" or unicodedata.category(char)[0] in "LMN" else " "
        for char in unicodedata.normalize("NFC", text)
    )
    name = re.sub(r"\.{2,}", ".", "-".join(kept.split())).lstrip(".-")
    name = name.encode()[:MAX_BYTES].decode(errors="ignore").rstrip(".-") or fallback
    return f"_{name}" if _DEVICE.match(name) else name
