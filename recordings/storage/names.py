"""File names made from users' text, which are safe on Linux, macOS and Windows."""

import re
import unicodedata
import zlib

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
    name = shortened(name.rstrip(".-"), MAX_BYTES) or fallback
    return f"_{name}" if _DEVICE.match(name) else name


def shortened(text: str, most_bytes: int) -> str:
    """A text that is too long ends in a checksum of the whole, so that two names stay two.

    >>> [shortened(f"treadmill-P0{number}-hip", 16) for number in (17, 18)]
    ['treadmi-f7b4dff0', 'treadmi-75e44821']
    """
    if len(whole := text.encode()) <= most_bytes:
        return text
    return f"{whole[: most_bytes - 9].decode(errors='ignore')}-{zlib.crc32(whole):08x}"
