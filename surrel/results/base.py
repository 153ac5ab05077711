"""What every result has: its cost, its warnings, a table, a figure, and a plain form that can be stored."""

import html
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from textwrap import fill
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtri

from surrel.errors import InputError, StoreError, counted, suggest
from surrel.plots import quality
from surrel.plots.style import Panel, figure_of
from surrel.reading.units import in_thousands
from surrel.results import by_model, suite

VERSION = 1
SLIP = "Check the study:"
"""How a warning starts that doubts the question itself, and is therefore shown before the answer."""

NOTHING = "–"
"""In a cell to which nothing applies."""
SURROGATE_NAMES = {"gp": "Gaussian process", "pce": "polynomial chaos", "pck": "PC-Kriging"}

# Numbers between these are written without an exponent.
_LEAST_PLAIN, _GREATEST_PLAIN = 1e-3, 1e7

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


def beta_text(pf: float) -> str:
    return f"{beta_of(pf):.3f}".replace("inf", "∞")


def number(value: float) -> str:
    """A probability. All are written alike, so that those in a column can be compared at a glance."""
    return "0" if value == 0 else f"{value:.3e}"


def with_beta(pf: float) -> str:
    return f"{number(pf)} (β = {beta_of(pf):.2f})".replace("inf", "∞")


def span(interval: Any) -> str:
    return f"[{number(interval[0])}, {number(interval[1])}]"


def column(values: Iterable[Any], digits: int = 4, alike: bool = False) -> list[str]:
    """Numbers in one style: plain if all are of an everyday size, and else with an exponent where needed.

    Plain ones get the same decimals if they are `alike` in kind, or in size. Otherwise each gets its own.
    """
    values = list(values)
    if any(isinstance(value, str) for value in values):  # the labels of records
        cells = iter(column([value for value in values if not isinstance(value, str)], digits, alike))
        return [value if isinstance(value, str) else next(cells) for value in values]
    sizes = np.array([abs(value) for value in values if value] or [1.0], dtype=float)
    deciding = sizes.max(keepdims=True) if alike else sizes
    if not ((deciding >= _LEAST_PLAIN) & (deciding < _GREATEST_PLAIN)).all():
        return [NOTHING if value is None else _with_an_exponent(value, digits) for value in values]
    decimals = [_decimals(size, digits) for size in sizes]
    if alike or sizes.max() < 100 * sizes.min():
        common = min(max(decimals), _decimals_at_most(sizes.max(), digits) + 1)
        return [NOTHING if value is None else f"{value:.{common}f}" for value in values]
    return [NOTHING if value is None else f"{value:.{_decimals(abs(value), digits)}f}" for value in values]


def _with_an_exponent(value: float, digits: int) -> str:
    is_small = 0 < abs(value) < _LEAST_PLAIN
    return f"{value:.{digits - 1}e}" if is_small else in_thousands(value, digits, keep_zeros=True)


def _decimals_at_most(size: float, digits: int) -> int:
    return max(digits - 1 - int(np.floor(np.log10(size or 1.0))), 0)


def _decimals(size: float, digits: int) -> int:
    """As many as so many digits need, without zeros at the end."""
    return len(f"{size:.{_decimals_at_most(size, digits)}f}".partition(".")[2].rstrip("0"))


def with_interval(name: str, values: Any, intervals: Any) -> dict[str, Any]:
    low, high = np.reshape(intervals, (-1, 2)).T
    return {name: np.array(values), f"{name}_low": low.copy(), f"{name}_high": high.copy()}


def pf_columns(heading: str, rows: Sequence[tuple[str, float, Any]]) -> dict[str, Any]:
    """From the label, the pf and the interval of each row."""
    labels, pf, intervals = zip(*rows, strict=True)
    return {heading: list(labels), **with_interval("pf", pf, intervals), "beta": -ndtri(np.array(pf))}


def beside(own: Mapping[str, Any], of_inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Columns, and those that are named by the user, who may call an input beta."""
    return {**own, **{f"{name} (input)" if name in own else name: v for name, v in of_inputs.items()}}


def band_columns(result: Any, prefix: str = "") -> dict[str, Any]:
    """Of a result whose `lower` and `upper` are arrays."""
    lower, upper = (
        with_interval(name, getattr(result, name), getattr(result, f"{name}_intervals"))
        for name in (f"{prefix}lower", f"{prefix}upper")
    )
    return lower | upper


def assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {value if isinstance(value, str) else in_thousands(value, 5)}"
        for name, value in values.items()
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What every method's result has. Printing one shows its tables and warnings.

    Attributes
    ----------
    calls : int
        The new model runs that it cost.
    converged : bool
        Whether every quantity reached `tol`, with nothing else in doubt. If not, the warnings say why.
    warnings : list of str
        Read them before you rely on the numbers.
    history : list of dict
        The least certain quantity after each step.
    quantities : list of dict
        Every number that `tol` covers, with its 95% interval and the sources of its error.
    settings : dict
        The options that were used, the fingerprint of the model, and the `repeats` of stored runs.
    surrogate : dict or None
        The surrogate's kind, its leave-one-out error, the `check` of its band on new runs, and the power
        of the `exploration`, which `checks` puts into a sentence.
    failed_runs : list of dict
        The inputs and the error of runs that gave no answer.
    design_point : dict or None
        The likeliest inputs at failure; of several values of pf, for the greatest.
    importance : dict or None
        The share of each input in that pf: its sensitivity squared, averaged over the modes of failure.
    governing : dict
        By the name of a quantity, such as ``"upper pf"``: its own `design_point` and `importance`, and its
        `modes`. Each mode has a `share` of pf, a `design_point`, `alpha` and `partial_factors`.
    calls_by_model : list of int
        The `calls` of each of several `Fidelities` or `Meshes`, the cheapest first.
    run_cost : float
        What those cost, in the unit of their `costs`; of a single model, the `calls`.
    models : dict or None
        For `Fidelities` and `Meshes`: the runs, the cost and the `role` of each of the `levels`; and
        ``"by_mesh"``, the pf that each mesh alone would have given.
    suite : dict or None
        For `Records`: their `labels`; and under `quantities`, each pf `by_record`, with its 95% `range` from
        having only so many.
    next_physical_test : dict or None
        For a `ModelFormError`: the inputs `at` which one more test would narrow pf most, and by what `share`.
    """

    method: ClassVar[str]
    title: ClassVar[str]
    derived: ClassVar[tuple[str, ...]] = ()
    """Properties that `to_dict` gives beside the fields."""

    calls: int
    converged: bool
    warnings: list[str]
    history: list[dict[str, Any]]
    quantities: list[dict[str, Any]]
    settings: dict[str, Any]
    surrogate: dict[str, Any] | None
    failed_runs: list[dict[str, Any]]
    design_point: dict[str, Any] | None = None
    importance: dict[str, float] | None = None
    governing: dict[str, dict[str, Any]] = field(default_factory=dict)
    models: dict[str, Any] | None = None
    suite: dict[str, Any] | None = None
    next_physical_test: dict[str, Any] | None = None
    predictor: Callable[[Any], tuple[Any, Any]] | None = live()

    def __init_subclass__(cls) -> None:
        if "method" in vars(cls):
            _KINDS[cls.method] = cls

    @property
    def calls_by_model(self) -> list[int]:
        return [level["calls"] for level in self.models["levels"]] if self.models else [self.calls]

    @property
    def run_cost(self) -> float:
        return by_model.cost_of(self.models) if self.models else float(self.calls)

    def after(self, calls: int, models: dict[str, Any] | None) -> Self:
        """With the runs that an earlier step made for it."""
        return replace(
            self, calls=calls + self.calls, models=by_model.added([models, self.models], self.models)
        )

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns
        -------
        dict
            Strict JSON, with the `method` and the version of the `format`. An infinite β is None.
        """
        stored = [f.name for f in fields(self) if not f.metadata.get("live")]
        shared = [f.name for f in fields(Result) if f.name in stored]
        own_first = [*stored[len(shared) :], *self.derived, *shared]
        return {
            "method": self.method,
            "format": VERSION,
            **{name: plain(getattr(self, name)) for name in own_first},
            "calls_by_model": self.calls_by_model,
        }

    @staticmethod
    def from_dict(stored: Mapping[str, Any]) -> "Result":
        """The inverse of `to_dict`. Methods that need the live surrogate, such as `pf_at`, are lost."""
        if stored["format"] > VERSION:
            raise StoreError(
                f"This result is from a newer surrel (format {stored['format']}). Upgrade surrel."
            )
        kind, values = _KINDS[stored["method"]], dict[str, Any]()
        # A field with a default is one that earlier releases did not store.
        for f in (f for f in fields(kind) if f.name in stored or f.default is f.default_factory):
            value = stored[f.name]
            if f.metadata.get("array"):
                value = np.array(value, dtype=float)
            elif f.metadata.get("results"):
                value = {name: Result.from_dict(item) for name, item in value.items()}
            values[f.name] = tuple(value) if f.name.endswith("interval") else value
        return kind(**values)

    def predict(self, points: Any, return_std: bool = False) -> Any:
        """The limit state, from the surrogate behind this result. It makes no run.

        That surrogate is accurate where failure is likely. Elsewhere, mind its standard deviation.

        Parameters
        ----------
        points : dict or DataFrame
            Values of each input that varies, by name; they are broadcast. A model error is at its median.
        return_std : bool, default False
            Also give the standard deviation of the surrogate's error, as a quarter of its 95% band.

        Returns
        -------
        array, or tuple of array
            A value for each point.
        """
        if self.surrogate is None:
            raise InputError("This result is from the model itself, with no surrogate. Use problem.evaluate.")
        if self.predictor is None:
            raise StoreError(
                "A stored result has no surrogate to ask. surrel.restore(result, problem) gives it back, "
                "with no run; the problem may be its study file."
            )
        value, std = self.predictor(points)
        return (value, std) if return_std else value

    def columns(self) -> dict[str, Any]:
        """Its main table, in numbers. A single value holds for every row."""
        return pf_columns("quantity", [(q["name"], q["value"], q["interval"]) for q in self.quantities])

    def to_frame(self) -> Any:
        """The main table, for pandas, which it needs.

        Returns
        -------
        pandas.DataFrame
            Columns that end in ``_low`` and ``_high`` are the ends of a 95% interval. The last says whether
            the result has `converged`, and its warnings are in ``attrs``.
        """
        try:
            import pandas
        except ImportError:
            raise InputError("to_frame needs pandas: install surrel's extra 'pandas'.") from None
        frame = pandas.DataFrame(self.columns() | {"converged": self.converged})
        frame.attrs.update(method=self.method, warnings=list(self.warnings))
        return frame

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

    def shared_tables(self) -> list[Table]:
        """Those that any method's result may have: of a suite of records, and of several models."""
        return [
            *([suite.table(self.suite)] if self.suite and self.suite["quantities"] else []),
            *([by_model.table(self.models)] if self.models else []),
        ]

    def shared_remarks(self) -> list[str]:
        found = [
            *(suite.remarks(self.suite) if self.suite and self.suite["quantities"] else []),
            *(by_model.remarks(self.models) if self.models else []),
        ]
        if test := self.next_physical_test:
            found.append(
                f"One more physical test, at {assignments(test['at'])}, would narrow pf most: it would "
                f"remove about {test['share']:.0%} of the variance of the model's error where failure occurs."
            )
        return found

    @property
    def slips(self) -> list[str]:
        """Those of the warnings that point to a wrong sign, wrong units or a misread output."""
        return [warning for warning in self.warnings if warning.startswith(SLIP)]

    @property
    def status(self) -> str:
        verdict = f"converged to {self.settings['tol']:.3g}" if self.converged else "NOT CONVERGED"
        parts = [counted(self.calls, "new run"), verdict]
        if self.models:
            parts[0] += f" {by_model.in_brief(self.models)}"
        if repeats := self.settings.get("repeats"):
            parts[0] += f", and {counted(repeats, 'repeat')} to check the stored ones"
        if self.settings["updated_with"]:
            parts.insert(0, f"updated with data on {', '.join(self.settings['updated_with'])}")
        if self.surrogate:
            kind = SURROGATE_NAMES.get(self.surrogate["kind"], self.surrogate["kind"])
            parts.append(
                "{} on {runs} runs, leave-one-out error {loo_error:.1e}".format(kind, **self.surrogate)
            )
            if (check := self.surrogate.get("check")) and check["runs"]:
                parts.append(f"band held {check['runs'] - check['misses']} of {check['runs']} new runs")
            if self.surrogate.get("samples"):
                parts.append(f"{self.surrogate['samples']} samples of the model")
        return "; ".join(parts)

    @property
    def checks(self) -> str:
        """What the search for other modes of failure could have found; "" if there was no surrogate."""
        if not (search := (self.surrogate or {}).get("exploration")):
            return ""
        (likely, slight), (first, second) = search["pf"], np.floor(100 * np.minimum(search["power"], 0.99))
        shown = (
            f"the runs had a chance of {first:.0f}% to show another flat mode with a pf of {likely:.0e}, "
            f"and of {second:.0f}% for one with {slight:.0e}."
        )
        if self.surrogate and (gap := self.surrogate.get("gap_in_age")):
            shown += (
                f" Their ages lie up to {gap[1] - gap[0]:.2g} years apart, and a briefer spell of weakness "
                "could be missed. State a known one as a Given input."
            )
        if search["kind"] == "quick":
            return f"exploration='quick' takes the model to have one mode of failure: {shown}"
        return f"Search for missed modes of failure: {shown}"

    def __str__(self) -> str:
        lines = [self.title, *(fill(slip, 110, subsequent_indent="  ") for slip in self.slips), self.status]
        for header, rows in [*self.tables(), *self.shared_tables()]:
            widths = [max(len(row[column]) for row in [header, *rows]) for column in range(len(header))]
            ruled = [header, ["-" * width for width in widths], *rows]
            lines += [
                "",
                *("  ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)).rstrip() for row in ruled),
            ]
        others = [f"Warning: {warning}" for warning in self.warnings if warning not in self.slips]
        if notes := [*self.remarks(), *self.shared_remarks(), *filter(None, [self.checks]), *others]:
            lines += ["", *(fill(note, 110, subsequent_indent="  ") for note in notes)]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self)

    def html_tables(self, first_remark: int = 0) -> str:
        def row(cells: list[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        tables = [
            f"<table><thead>{row(header, 'th')}</thead>"
            f"<tbody>{''.join(row(cells, 'td') for cells in rows)}</tbody></table>"
            for header, rows in [*self.tables(), *self.shared_tables()]
        ]
        remarks = [*self.remarks()[first_remark:], *self.shared_remarks()]
        return "".join([*tables, *(f"<p>{html.escape(remark)}</p>" for remark in remarks)])

    def _repr_html_(self) -> str:
        notes = {w: f"<p><b>Warning:</b> {html.escape(w)}</p>" for w in self.warnings}
        first = "".join(notes.pop(slip) for slip in dict.fromkeys(self.slips))
        heading = f"<p><b>{html.escape(self.title)}</b><br>{html.escape(self.status)}</p>"
        checks = f"<p>{html.escape(self.checks)}</p>" if self.checks else ""
        return heading + first + self.html_tables() + checks + "".join(notes.values())

    def panels(self) -> list[Panel]:
        """Those of the result's own figure."""
        raise NotImplementedError

    def quality_panels(self) -> dict[str, Panel]:
        """Those that show how far it can be trusted, by the `kind` of `plot`."""
        found: dict[str, Panel] = {
            "convergence": partial(quality.convergence, self.history, self.settings["tol"])
        }
        if self.surrogate:
            found["surrogate"] = partial(quality.leave_one_out, self.surrogate)
            if (check := self.surrogate.get("check")) and check["runs"]:
                found["check"] = partial(quality.band_check, check)
            if self.surrogate["section"]:
                found["limit_state"] = partial(quality.limit_state, self.surrogate["section"])
        return found

    def plot(self, kind: str = "result") -> Any:
        """Draw the result, or a check of it.

        Parameters
        ----------
        kind : {"result", "convergence", "surrogate", "check", "limit_state"}, default "result"
            The result itself; its error against the runs; each run as the others predict it; how the latest
            runs were predicted before they were made; or the limit state with the runs, over the two inputs
            that matter most.

        Returns
        -------
        matplotlib.figure.Figure
            It belongs to pyplot, so that ``plt.show()`` shows it.
        """
        choices = {"result": self.panels()} | {name: [panel] for name, panel in self.quality_panels().items()}
        if kind not in choices:
            raise InputError(f"This result has no figure '{kind}'. {suggest(kind, choices)}")
        return figure_of(choices[kind], managed=True)


def array() -> Any:
    return field(metadata={"array": True})


def load_results(path: str | Path) -> list[Result]:
    """Read back the results that ``surrel run`` wrote, or any list of `to_dict` that was saved as JSON.

    Parameters
    ----------
    path : str or Path
        The file, such as ``results/results.json``.

    Returns
    -------
    list of Result
        They print and plot as before. `predict` needs `restore`, and `pf_at` and its like are lost.

    Examples
    --------
    >>> import json, pathlib, surrel as sr
    >>> result = sr.failure_probability(sr.Problem({"R": sr.Normal(3, 1)}, "R"))
    >>> _ = pathlib.Path("results.json").write_text(json.dumps([result.to_dict()]))
    >>> sr.load_results("results.json")[0].pf == result.pf
    True
    """
    try:
        return [Result.from_dict(stored) for stored in json.loads(Path(path).read_bytes())]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{path} cannot be read as surrel's results: {error!r}.") from None
