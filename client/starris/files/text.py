"""Turns the bytes of a text file into text, however an editor or a spreadsheet saved it."""

import codecs
import re

from starris.model.errors import InvalidInputError

OPENING = 4096
"""The characters that show a file's format, with room for a title above the content."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u201c": '"', "\u201d": '"'}
    | dict.fromkeys("\ufeff\u200b\x1a")
)


def decode(data: bytes, partial: bool = False) -> str:
    """Text with Unix line ends, and typographic minus signs, quotes and spaces made plain.

    `partial` data may end in the middle of a character.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8", "replace" if partial else "strict")
    except UnicodeDecodeError:
        if encoding:
            raise InvalidInputError("file", f"is neither valid {encoding} text nor a known format") from None
        # Every name and number that we read is ASCII, so a wrong code page can only garble remarks.
        text = data.decode("cp1252", errors="replace")
    text = text.translate(_PLAIN)
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def is_binary(text: str) -> bool:
    """Whether decoded bytes hold more control characters than a stray one or two."""
    return len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:OPENING].rstrip("\0"))) > 2


def complex_number(text: str) -> complex:
    """A number as Python, MATLAB or `numpy.savetxt` writes it: 1-2j, 1 - 2i or (1+-2j). Else ValueError."""
    plain = re.sub(r"\s*([+-])\s*", r"\1", text.strip()).replace("+-", "-").replace(",", ".")
    return complex(re.sub(r"[iI](?=\)?$)", "j", plain))


def standard_punctuation(text: str, assignment: str) -> str:
    """Repairs JSON or TOML that was typed with semicolons or decimal commas, outside its strings.

    Where semicolons separate values, every comma between digits is a decimal one. Otherwise only
    that of a lone value, right after `assignment`, can be told from a separator.
    """
    pieces = re.split(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)""", text)
    if assignment == "=":
        pieces[::2] = [re.sub(r";[; \t]*$", "", piece, flags=re.MULTILINE) for piece in pieces[::2]]
    semicolons = any(";" in piece for piece in pieces[::2])
    before = r"\d" if semicolons else rf"{assignment}\s*[+-]?\d+"
    pieces[::2] = [re.sub(rf"({before}),(?=\d)", r"\1.", piece).replace(";", ",") for piece in pieces[::2]]
    return "".join(pieces)
