"""Text as editors and spreadsheets save it, and as they must be given it."""

import codecs
import re

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """The text, with no byte-order mark and with \\n for each line's end."""
    text = data.decode(_encoding(data), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r*\n|\r", "\n", text)


def as_cell(text: str) -> str:
    """A spreadsheet would compute the text -c, take 1/2 for a date, and 007 for 7."""
    is_risky = re.match(r"(?![1-9]\d{0,10}$)\s*([-+=@]|[\d\s/:.()%-]+$|\d+[eE]\d+$)", text)
    return f"'{text}" if is_risky else text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page. A file name read in the wrong one is not
        # found, and is reported as it was read.
        return "cp1252"
    return "utf-8"
