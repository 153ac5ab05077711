"""What every result has: its cost, its warnings, a table, a figure, and a plain form that can be stored."""

import html
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from textwrap import fill
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from surrel.errors import StoreError

VERSION = 1

Table = tuple[list[str], list[list[str]]]
_KINDS: dict[str, type["Result"]] = {}


def live() -> Any:
    """A field that holds something callable, and is not stored."""
    return field(default=None, repr=False, compare=False, metadata={"live": True})


def plain(value: Any) -> Any:
    """`value` as strict JSON, in which an infinite β becomes null."""
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def beta_of(pf: float) -> float:
    return float(-ndtri(pf))


def number(value: float) -> str:
    return "0" if value == 0 else f"{value:.4g}" if abs(value) >= 0.1 else f"{value:.3e}"


def span(interval: Any) -> str:
    return f"[{number(interval[0])}, {number(interval[1])}]"


def assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    method: ClassVar[str]
    title: ClassVar[str]
    derived: ClassVar[tuple[str, ...]] = ()
    """Properties that `to_dict` gives beside the fields."""

    calls: int
    """New model runs that this result cost."""
    converged: bool
    warnings: list[str]
    history: list[dict[str, Any]]
    """The least certain quantity after each step."""
    quantities: list[dict[str, Any]]
    """Every number that `tol` covers, with its 95% interval and the sources of its error."""
    settings: dict[str, Any]
    surrogate: dict[str, Any] | None
    """The surrogate's kind and its leave-one-out check."""
    failed_runs: list[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        if "method" in vars(cls):
            _KINDS[cls.method] = cls

    def to_dict(self) -> dict[str, Any]:
        stored = [f.name for f in fields(self) if not f.metadata.get("live")]
        own_first = [*stored[len(fields(Result)) :], *self.derived, *stored[: len(fields(Result))]]
        return {
            "method": self.method,
            "format": VERSION,
            **{name: plain(getattr(self, name)) for name in own_first},
        }

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> "Result":
        """The inverse of `to_dict`. Methods that need the live surrogate, such as `pf_at`, are lost."""
        if stored["format"] > VERSION:
            raise StoreError(
                f"This result is from a newer surrel (format {stored['format']}). Upgrade surrel."
            )
        kind, values = _KINDS[stored["method"]], dict[str, Any]()
        for f in (f for f in fields(kind) if not f.metadata.get("live")):
            value = stored[f.name]
            if f.metadata.get("array"):
                value = np.array(value, dtype=float)
            elif f.metadata.get("results"):
                value = {name: Result.from_dict(item) for name, item in value.items()}
            values[f.name] = tuple(value) if f.name.endswith("interval") else value
        return kind(**values)

    def _live(self, name: str) -> Any:
        if getattr(self, name) is None:
            raise StoreError(
                "A stored result has no surrogate to ask. Repeat the analysis; its runs are kept."
            )
        return getattr(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: None if f.metadata.get("live") else getattr(self, f.name) for f in fields(self)}

    def tables(self) -> list[Table]:
        raise NotImplementedError

    def remarks(self) -> list[str]:
        """Sentences that belong with the tables."""
        return []

    @property
    def status(self) -> str:
        verdict = f"converged to {self.settings['tol']:.3g}" if self.converged else "NOT CONVERGED"
        parts = [f"{self.calls} new run{'s' * (self.calls != 1)}", verdict]
        if self.settings["updated_with"]:
            parts.insert(0, f"updated with data on {', '.join(self.settings['updated_with'])}")
        if self.surrogate:
            quality = self.surrogate
            parts.append(
                f"{quality['kind']} on {quality['runs']} runs, leave-one-out error {quality['loo_error']:.1e}"
            )
        return "; ".join(parts)

    def __str__(self) -> str:
        lines = [self.title, self.status]
        for header, rows in self.tables():
            widths = [max(len(row[column]) for row in [header, *rows]) for column in range(len(header))]
            ruled = [header, ["-" * width for width in widths], *rows]
            lines += [
                "",
                *("  ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)).rstrip() for row in ruled),
            ]
        notes = [*self.remarks(), *(f"Warning: {warning}" for warning in self.warnings)]
        return "\n".join(
            [*lines, *[""] * bool(notes), *(fill(note, 110, subsequent_indent="  ") for note in notes)]
        )

    def __repr__(self) -> str:
        return str(self)

    def html_tables(self, first_remark: int = 0) -> str:
        def row(cells: list[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        tables = [
            f"<table><thead>{row(header, 'th')}</thead>"
            f"<tbody>{''.join(row(cells, 'td') for cells in rows)}</tbody></table>"
            for header, rows in self.tables()
        ]
        return "".join(
            [*tables, *(f"<p>{html.escape(remark)}</p>" for remark in self.remarks()[first_remark:])]
        )

    def _repr_html_(self) -> str:
        warnings = "".join(f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings)
        heading = f"<p><b>{html.escape(self.title)}</b><br>{html.escape(self.status)}</p>"
        return heading + self.html_tables() + warnings

    def plot(self, kind: str = "result") -> Any:
        """A Matplotlib figure: of the "result", its "convergence", the "surrogate" or the "limit_state"."""
        from surrel.report.figures import plot

        return plot(self, kind)


def array() -> Any:
    return field(metadata={"array": True})


def load_results(path: str | Path) -> list[Result]:
    """The results in a ``results.json``."""
    try:
        return [Result.from_dict(stored) for stored in json.loads(Path(path).read_bytes())]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{path} cannot be read as surrel's results: {error!r}.") from None
