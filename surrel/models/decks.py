"""Input decks from Jinja2 templates. Every byte outside a placeholder stays as it is."""

import codecs
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from jinja2 import StrictUndefined, TemplateError, meta
from jinja2.sandbox import SandboxedEnvironment

from surrel.errors import InputError
from surrel.reading.text import spelling

MATHS = {
    name: getattr(math, name) for name in ("sin", "cos", "tan", "atan", "sqrt", "exp", "log", "radians", "pi")
}
_STRAY_RETURN = "\uf8f0"
# Jinja takes a second for each megabyte. So it gets a mark for each longer stretch without a placeholder.
_LONG_STRETCH, _MARK = 2000, "\uf8f1"
# These can change the text that they enclose.
_TRANSFORMING = r"[-+]?\s*(filter|macro|call|autoescape|set\s[^=]*$)"


def _spellings(value: float, digits: int, compact: bool) -> Iterator[str]:
    mantissa, exponent = f"{value:#.{digits - 1}e}".split("e")
    power = int(exponent)
    if -20 < power < 20:
        yield (fixed := f"{float(mantissa + 'e' + exponent):#.{max(digits - 1 - power, 0)}f}")
        yield re.sub(r"^(-?)0\.(?=\d)", r"\1.", fixed)
    yield f"{mantissa}e{power}"
    if compact:
        yield f"{mantissa}{power:+d}"


def fit_number(value: float, width: int, compact: bool = False) -> str:
    """A real number with its decimal point, and as many digits as fit; `compact` allows ``1.234-5``."""
    exact = repr(float(value))
    exact = exact if "." in exact else exact.replace("e", ".0e")
    if len(exact) <= width:
        return exact
    for digits in range(17, 0, -1):
        for text in _spellings(value, digits, compact):
            if len(text) <= width and math.isfinite(float(f"{value:.{digits - 1}e}")):
                return text
    raise ValueError(f"{value} does not fit in {width} characters")


def field(value: Any, width: int, compact: bool = False) -> str:
    """The filter ``{{ x | field(8) }}``: exactly `width` characters."""
    text = fit_number(value, width, compact) if isinstance(value, float) else str(value)
    if len(text) > width:
        raise ValueError(f"{value} does not fit in {width} characters")
    return text.rjust(width)


def _printed(value: Any) -> Any:
    return fit_number(value, 20) if isinstance(value, float) else value  # CalculiX reads no more than 20


def _shortened(text: str, *pairs: tuple[str, str]) -> tuple[str, list[str]]:
    """The text with numbered marks for its long stretches outside these pairs of delimiters; and those."""
    tags = "|".join(f"{re.escape(opening)}.*?{re.escape(closing)}" for opening, closing in pairs[::-1])
    parts = re.split(f"({tags})", text, flags=re.S) if len(text) > _LONG_STRETCH and _MARK not in text else []
    opening, closing = pairs[-1]
    blocks = [tag[len(opening) : -len(closing)] for tag in parts[1::2] if tag.startswith(opening)]
    if not parts or any(re.match(_TRANSFORMING, block) for block in blocks):
        return text, []
    stretches = list[str]()
    for place in range(0, len(parts), 2):
        # Its first and last line stay, as a tag may strip the blanks there, and errors are told by line.
        part = parts[place]
        start = part.find("\n", len(part) - len(part.lstrip())) + 1
        end = len(part[: max(part.rfind("\n", 0, len(part.rstrip())), 0)].rstrip("\r"))
        if start and end - start > _LONG_STRETCH and not any(o in part for o, _ in pairs):
            parts[place] = f"{part[:start]}{_MARK}{len(stretches)}{_MARK}{part[end:]}"
            stretches.append(part[start:end])
    return "".join(parts), stretches


class Deck:
    def __init__(self, source: bytes, label: str, delimiters: Sequence[str] = ("{{", "}}")) -> None:
        self.label = label
        marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
        self._encoding = marks.get(source[:2], "utf-8")
        text = source.decode(self._encoding, "surrogateescape")
        # Jinja writes one kind of line ending, so a file that mixes them has its returns hidden.
        both = text.count("\r\n")
        counts = {"\r\n": both, "\r": text.count("\r") - both, "\n": text.count("\n") - both}
        endings = {ending for ending, count in counts.items() if count}
        newline: Any = endings.pop() if len(endings) == 1 else "\n"
        text = text if not endings else text.replace("\r", _STRAY_RETURN)
        opening, closing = delimiters
        block = ("{%", "%}") if opening == "{{" else (f"{opening}%", f"%{closing}")
        text, self._stretches = _shortened(text, (opening, closing), block)
        self._text, self._newline = text, newline
        environment = SandboxedEnvironment(
            *block, opening, closing, "\0\0\0#", "#\0\0\0",  # no comments: decks and scripts contain "{#"
            newline_sequence=newline, keep_trailing_newline=True, undefined=StrictUndefined,
            finalize=_printed,
        )  # fmt: skip
        environment.filters["field"] = field
        environment.filters["join"] = lambda values, d="": d.join(str(_printed(value)) for value in values)
        builtin = {*environment.globals, *MATHS}
        known, environment.globals = dict(environment.globals), {}
        with self._explained():
            self.names = meta.find_undeclared_variables(environment.parse(text))
            self._template = environment.from_string(text, globals=known | MATHS)
        self.required = self.names - builtin

    def uses(self, name: str) -> bool:
        return spelling(name, self.names) in self.names

    def missing(self, names: Sequence[str]) -> list[str]:
        return sorted(self.required - {spelling(name, self.names) for name in names})

    def _line_in_the_file(self, line: int) -> int:
        marks = sum(text.count(_MARK) for text in self._text.split(self._newline)[: line - 1]) // 2
        return line + sum(stretch.count(self._newline) for stretch in self._stretches[:marks])

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (TemplateError, ValueError, ArithmeticError, TypeError) as error:
            line = f", line {self._line_in_the_file(error.lineno)}" if hasattr(error, "lineno") else ""
            remedy = " If the deck uses {{ or {% itself, set other `delimiters`." if line else ""
            raise InputError(f"Template {self.label}{line}: {str(error).rstrip('.')}.{remedy}") from error

    def render(self, values: Mapping[str, Any]) -> bytes:
        with self._explained():
            text = self._template.render(
                {spelling(name, self.names): value for name, value in values.items()}
            )
        if self._stretches:
            parts = text.split(_MARK)
            parts[1::2] = [self._stretches[int(number)] for number in parts[1::2]]
            text = "".join(parts)
        return text.replace(_STRAY_RETURN, "\r").encode(self._encoding, "surrogateescape")


@lru_cache(8)
def deck_of(source: bytes, label: str, delimiters: tuple[str, ...]) -> Deck:
    """A study reads its decks again for each analysis."""
    return Deck(source, label, delimiters)
