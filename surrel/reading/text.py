"""Text and numbers as other programs write them."""

import codecs
import math
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

from surrel import limits
from surrel.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Fortran writes D for E, and drops the letter when the exponent needs three digits.
_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[edq]([+-]?[0-9]+)|([+-][0-9]+))?", re.I)


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending as a line feed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > min(len(data), 200) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "utf-8", errors="replace")
        stray = text.count("\ufffd")
        if encoding is None and len(text) - len(text.encode("ascii", "ignore")) <= 2 * stray:
            text = data.decode("cp1252", errors="replace")  # not merely UTF-8 with a stray byte
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def spelling(name: str, among: Collection[str]) -> str:
    """The name as it is spelt among these, if it is there: Python reads the micro sign µ as the letter μ."""
    if name in among or (name.isascii() and all(map(str.isascii, among))):
        return name
    same = unicodedata.normalize("NFKC", name)
    return next((other for other in among if unicodedata.normalize("NFKC", other) == same), name)


def read_bytes(path: Path) -> bytes:
    """A study or table file, refused if it is missing or absurdly large."""
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            raise InputError(f"{path} is larger than {limits.FILE_BYTES // 10**6} MB. Is it the right file?")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def parse_number(text: str) -> float:
    """A finite number in C or Fortran notation; ValueError for anything else."""
    match = _NUMBER.fullmatch(text.strip()) if len(text) < 400 else None
    if match and (match[3] is None or "." in match[1]):
        value = float(f"{match[1]}e{match[2] or match[3] or 0}")
        if math.isfinite(value):
            return value
    raise ValueError(f"'{text.strip()[:40]}' is not a finite number")
