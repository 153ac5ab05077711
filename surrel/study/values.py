"""Tables of a study file as the library's inputs, under the library's own names."""

import glob
import importlib.util
import inspect
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from surrel.errors import InputError, as_sentence, counted, suggest
from surrel.inference import fitting
from surrel.inputs.dependence.copulas import Copula
from surrel.inputs.dependence.given import Given
from surrel.inputs.distributions import families
from surrel.inputs.distributions.discrete import Discrete
from surrel.inputs.distributions.extremes import GEV, Frechet, Maximum
from surrel.inputs.distributions.foreign import Tabulated, as_distribution
from surrel.inputs.distributions.second_order import Candidates, Epistemic
from surrel.inputs.fields.random_field import RandomField
from surrel.inputs.over_time import Process, Repeated, Time
from surrel.inputs.records import Records
from surrel.inputs.sets.free_pbox import FreePBox
from surrel.inputs.sets.uncertain import Design, Evidence, Fuzzy, Interval, is_number
from surrel.life.inspections import Inspection, PlannedTest
from surrel.models.model import describe
from surrel.models.study_imports import first_on_the_path
from surrel.problem.limit_state import Parallel, Series
from surrel.reading.tables import Table, check_column_unit, read_table
from surrel.study.schema import ColumnsFile, DataFile, unknown_key, validated, within
from surrel.surrogates.model_error import DiscretisationError, ModelError, ModelFormError, SurrogateError

DISTRIBUTIONS: dict[str, Any] = {
    name.lower(): getattr(families, name)
    for name in (
        "Normal", "LogNormal", "Gumbel", "Weibull", "Gamma", "Uniform", "Triangular", "Exponential", "Beta",
        "Truncated",
    )
} | {"gev": GEV, "frechet": Frechet, "maximum": Maximum, "tabulated": Tabulated}  # fmt: skip


def _labelled(dist: Any, unit: str = "", description: str = "") -> Any:
    """For a distribution whose own constructor takes neither."""
    if unit or description:
        dist = as_distribution(dist)
        dist.unit, dist.description = unit, description
    return dist


def _coupons(summary: Any, unit: str = "", description: str = "") -> Any:
    coupons = fitting.Coupons(**summary) if isinstance(summary, dict) else fitting.Coupons.from_data(summary)
    return _labelled(coupons.distribution, unit, description)


def _constant(value: Any, unit: str = "", description: str = "") -> Given:
    if not is_number(value):
        raise InputError(f"value must be a number, not {value!r:.40}")
    return Given(repr(value), unit=unit, description=description)


def _design(values: Any, name: str | None = None, unit: str = "", description: str = "") -> Design:
    """Two numbers are a range, and more a catalogue. A catalogue of two stands in a list of its own."""
    arguments = values if isinstance(values, list) and len(values) <= 2 else [values]
    return Design(*arguments, name=name, unit=unit, description=description)


def _time(ends: Any, steps: Any = None, unit: str = "", description: str = "") -> Time:
    if isinstance(ends, list) and len(ends) != 2:
        raise InputError("time is the end of the life, or a list of its start and its end")
    return Time(*ends if isinstance(ends, list) else [ends], steps=steps, unit=unit, description=description)


# A table with one of these keys calls the function with that key's value first, spread if so marked.
KINDS: dict[str, tuple[Callable[..., Any], bool]] = {
    "interval": (Interval, True),
    "design": (_design, False),
    "fuzzy": (Fuzzy, True),
    "evidence": (Evidence, False),
    "epistemic": (Epistemic, False),
    "candidates": (Candidates, False),
    "free_pbox": (FreePBox, True),
    "envelope": (FreePBox.envelope, False),
    "from_data": (FreePBox.from_data, False),
    "from_moments": (FreePBox.from_moments, True),
    "fit": (fitting.fit, False),
    "nonparametric": (fitting.nonparametric, False),
    "bootstrap": (fitting.bootstrap, False),
    "coupons": (_coupons, False),
    "discrete": (Discrete, False),
    "records": (Records, False),
    "given": (Given, False),
    "random_field": (RandomField, False),
    "time": (_time, False),
    "repeated": (Repeated, False),
    "process": (Process, False),
    "value": (_constant, False),
}
_QUOTED_NUMBER = r"[+-]?[0-9]{1,20}(\.[0-9]+)?([eE][+-]?[0-9]+)?"
_DURATIONS, _FRACTION = r"\.(every|length)\b", r"([0-9]{1,9}) ?/ ?([1-9][0-9]{0,8}(?:\.[0-9]+)?)"
_TEXT_KEYS = (".name", ".unit", ".description", ".given")
_MARKS = ("distribution", *KINDS, "python", "file")
_TERMS = {"discretisation": DiscretisationError, "surrogate": SurrogateError, "model_form": ModelFormError}


def choose(word: Any, choices: Any, place: str) -> str:
    """The choice that `word` names, whatever its case, blanks and dashes."""

    def bare(text: Any) -> str:
        return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", str(text)).lower()))

    for choice in choices:
        if bare(choice) == bare(word):
            return choice
    raise InputError(f"{place}: there is no '{word}'. {suggest(word, choices)}")


@contextmanager
def at(place: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{place}: {as_sentence(error)}") from None


def call(function: Callable[..., Any], arguments: list[Any], keywords: dict[str, Any], place: str) -> Any:
    parameters = list(inspect.signature(function).parameters.values())[len(arguments) :]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    if not any(p.kind == p.VAR_KEYWORD for p in parameters):
        known = [p.name for p in named]
        if function is Fuzzy:  # its corners have used up the places of all its parameters
            known += ["name", "unit", "description"]
        for key in keywords:
            if key not in known:
                raise unknown_key(place, key, known)
    for parameter in named:
        if parameter.default is parameter.empty and parameter.name not in keywords:
            raise InputError(f"{place}: '{parameter.name}' is missing.")
    with at(place):
        return function(*arguments, **keywords)


def _refuse_misspelt(keys: Iterable[str], choices: Sequence[str], place: str) -> None:
    """Name the key that is nearest to one of the choices, if any is near."""
    likeness = {
        key: max(SequenceMatcher(None, key.lower(), choice).ratio() for choice in choices)
        for key in sorted(keys)
    }
    if likeness and likeness[key := max(likeness, key=likeness.__getitem__)] > 0.65:
        raise unknown_key(place, key, choices)


class Reader:
    """Builds values; paths are relative to `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._modules: dict[Path, Any] = {}
        self.tables: dict[tuple[str, str | None], Table] = {}

    def table(self, file: str, sheet: str | None, wanted: Sequence[str]) -> Table:
        """Each is read once, so that one account covers all that the study takes from it."""
        if not (known := self.tables.get((file, sheet))) or not any(map(known.has, wanted)):
            self.tables[file, sheet] = read_table(self.folder / file, sheet, wanted)
        return self.tables[file, sheet]

    @property
    def import_folders(self) -> list[Path]:
        return [*dict.fromkeys(path.parent for path in self._modules)]

    def value(self, raw: Any, place: str) -> Any:
        if place.count(".") + place.count("[") > 40:
            raise InputError(f"{place[:80]}…: this nests too deeply.")
        if isinstance(raw, list):
            return [self.value(item, f"{place}[{k}]") for k, item in enumerate(raw, 1)]
        if isinstance(raw, str) and not place.endswith(_TEXT_KEYS) and re.fullmatch(_QUOTED_NUMBER, raw):
            return int(raw) if raw.isdigit() else float(raw)
        if (
            isinstance(raw, str)
            and re.search(_DURATIONS, place)
            and (fraction := re.fullmatch(_FRACTION, raw))
        ):
            return float(fraction[1]) / float(fraction[2])
        if not isinstance(raw, dict):
            return raw
        mark = next((key for key in _MARKS if key in raw), None)
        if mark is None:
            _refuse_misspelt(raw.keys() - {"mean", "std", "cov", "lower", "upper"}, _MARKS, place)
            raise InputError(f"{place}: this table needs one of the keys {', '.join(_MARKS[:-1])}.")
        if mark == "file" and place.endswith(".points"):
            return self.rows(raw, place)
        if mark == "file":
            return self.column(raw, place, place.split(".")[1] if "." in place else place)
        rest = {key: self.value(item, within(place, key)) for key, item in raw.items() if key != mark}
        if mark == "python":
            return call(lambda: self.python(raw[mark], within(place, mark)), [], rest, place)
        if mark == "distribution":
            return self._distribution(raw[mark], rest, place)
        if mark == "records":
            items = self._records(raw[mark], place)
            names = [item for item in items if isinstance(item, str)] if isinstance(items, list) else []
            are_files = any(os.path.isfile(self.folder / name) or "/" in name for name in names)
            return call(Records, [items], rest | ({"folder": self.folder} if are_files else {}), place)
        function, spread = KINDS[mark]
        first = self._first(mark, raw[mark], within(place, mark))
        if mark not in ("fit", "nonparametric", "bootstrap"):  # these check it themselves
            with at(place):
                check_column_unit(first, str(rest.get("unit", "")))
        sizes = (3, 4) if mark == "fuzzy" else (2,)
        if spread and not (isinstance(first, list) and len(first) in sizes):
            raise InputError(f"{within(place, mark)}: give a list of {' or '.join(map(str, sizes))} values.")
        return call(function, first if spread else [first], rest, place)

    def _records(self, raw: Any, place: str) -> Any:
        """A list, or a pattern for the files' names."""
        if not isinstance(raw, str):
            return raw
        found = [Path(name).as_posix() for name in glob.glob(raw, root_dir=self.folder, recursive=True)]
        if len(files := [name for name in found if (self.folder / name).is_file()]) < 2:
            raise InputError(
                f"{place}.records: '{raw}' matches {counted(len(files), 'file')} in {self.folder}."
            )
        return files

    def _first(self, mark: str, raw: Any, place: str) -> Any:
        if mark == "coupons" and isinstance(raw, dict) and "file" not in raw:
            return vars(call(fitting.Coupons, [], raw, place))
        if mark == "discrete":
            return self._probabilities(raw, place)
        if mark != "candidates":
            return self.value(raw, place)
        if not isinstance(raw, list) or not all(isinstance(item, dict) for item in raw):
            raise InputError(f"{place}: give a list of distributions, each with a weight.")
        for k, item in enumerate(raw, 1):
            if "weight" not in item:
                _refuse_misspelt(item, ["weight"], f"{place}[{k}]")
                raise InputError(f"{place}[{k}]: 'weight' is missing.")
        return [
            (
                self.value({key: v for key, v in item.items() if key != "weight"}, f"{place}[{k}]"),
                item["weight"],
            )
            for k, item in enumerate(raw, 1)
        ]

    def _probabilities(self, raw: Any, place: str) -> dict[Any, Any]:
        pairs = [*raw.items()] if isinstance(raw, dict) else raw
        if not isinstance(pairs, list) or not all(
            isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs
        ):
            raise InputError(
                f"{place}: give pairs of a value and its probability, such as [[4, 0.2], [5, 0.8]]."
            )
        if any(isinstance(p, dict) and all(map(str.isdigit, p)) for _, p in pairs):
            raise InputError(f'{place}: put a value with a decimal point in quotes, as in "2.5" = 0.8.')
        with at(place):
            found = {
                self.value(x, place): None if p == "rest" else self.value(p, within(place, x))
                for x, p in pairs
            }
        if len(found) < len(pairs):
            raise InputError(f"{place}: a value is given twice.")
        return found

    def rows(self, raw: Any, place: str) -> Any:
        """Rows of numbers as they are, or from some columns of a file."""
        if not isinstance(raw, dict):
            return raw
        source = validated(ColumnsFile, raw, place)
        with at(place):
            table = self.table(source.file, source.sheet, source.columns)
            return np.transpose([table.numbers(column) for column in source.columns])

    def _distribution(self, name: Any, keywords: dict[str, Any], place: str) -> Any:
        package, _, word = str(name).strip().rpartition(".")
        family = getattr(stats, word, None)
        if package.startswith("scipy") and isinstance(family, stats.rv_continuous | stats.rv_discrete):
            labels = {key: keywords.pop(key) for key in ("unit", "description") if key in keywords}
            return _labelled(call(family, [], keywords, place), **labels)
        family = DISTRIBUTIONS[choose(name, DISTRIBUTIONS, within(place, "distribution"))]
        if "from_fractile" not in keywords or not hasattr(family, "from_fractile"):
            return call(family, [], keywords, place)
        fractile = keywords.pop("from_fractile")
        if not (isinstance(fractile, list) and len(fractile) == 2) or "mean" in keywords:
            raise InputError(
                f"{place}.from_fractile: give a probability and its value, as in [0.05, 355], and no mean."
            )
        call(family, [], {"mean": 1.0, **keywords}, place)  # this names any unknown key
        return call(family.from_fractile, fractile, keywords, place)

    def copulas(self, raw: Any, place: str) -> list[Copula]:
        tables = {place: raw} if isinstance(raw, dict) else {f"{place}[{k}]": t for k, t in enumerate(raw, 1)}
        return [
            call(
                Copula,
                [],
                {
                    key: item if key == "names" else self.value(item, within(where, key))
                    for key, item in table.items()
                },
                where,
            )
            for where, table in tables.items()
        ]

    def inspections(self, raw: list[dict[str, Any]], place: str) -> list[Inspection]:
        return [self._test(Inspection, table, f"{place}[{k}]") for k, table in enumerate(raw, 1)]

    def planned_tests(self, raw: Any, place: str) -> dict[str, PlannedTest]:
        if not isinstance(raw, dict):
            raise InputError(f"{place}: give a table for each planned test, under its name.")
        return {name: self._test(PlannedTest, table, within(place, name)) for name, table in raw.items()}

    def _test(self, kind: Any, raw: Any, place: str) -> Any:
        if not isinstance(raw, dict):
            raise InputError(f"{place}: expected a table of keys, not {raw!r:.60}.")
        keywords = dict(raw)
        for key in raw.keys() & {"quantity", "detection"}:
            keywords[key] = self.limit_state(raw[key], within(place, key))
        if isinstance(measured := raw.get("measured"), dict):
            keywords["measured"] = self.column(measured, within(place, "measured"), "measured")
        return call(kind, [], keywords, place)

    def column(self, raw: Any, place: str, default: str) -> list[Any]:
        source = validated(DataFile, raw, place)
        with at(place):
            name = source.column or default
            return self.table(source.file, source.sheet, [name]).observations(name)

    def python(self, reference: Any, place: str) -> Any:
        """The object that ``"model.py:name"`` names."""
        file, _, name = str(reference).rpartition(":")
        path = self.folder / file
        if not file.endswith(".py") or not path.is_file():
            raise InputError(
                f"{place}: '{reference}' must name an existing file and an object in it, as in 'model.py:g'."
            )
        if path not in self._modules:
            self._modules[path] = _import(path, place)
        if not hasattr(module := self._modules[path], name):
            public = [each for each in vars(module) if not each.startswith("_")]
            raise InputError(f"{place}: {file} has no '{name}'. {suggest(name, public)}")
        return getattr(module, name)

    def limit_state(self, raw: Any, place: str) -> Any:
        if raw is None or isinstance(raw, str):
            return raw
        systems = {"series": Series, "parallel": Parallel}
        if not isinstance(raw, dict) or len(raw) != 1:
            raise InputError(
                f"{place}: give an expression, or a table with one key: series, parallel or python."
            )
        ((key, content),) = raw.items()
        if key == "python":
            return self.python(content, within(place, key))
        if key not in systems:
            raise unknown_key(place, key, [*systems, "python"])
        if not isinstance(content, list):
            raise InputError(f"{within(place, key)}: give a list of components.")
        return systems[key](
            [self.limit_state(item, f"{place}.{key}[{k}]") for k, item in enumerate(content, 1)]
        )

    def priors(self, raw: dict[str, Any], place: str, prefix: str = "") -> dict[str, Any]:
        """By parameter name, whether its dot was quoted or not."""
        found: dict[str, Any] = {}
        for key, item in raw.items():
            if (
                isinstance(item, dict)
                and item
                and not any(mark in item for mark in _MARKS)
                and all(isinstance(v, dict) for v in item.values())
            ):
                found |= self.priors(item, within(place, key), f"{prefix}{key}.")
            else:
                found[prefix + key] = self.value(item, within(place, key))
        return found

    def data(self, raw: Any, place: str, inputs: list[str]) -> dict[str, Any]:
        """Lists or columns by input name; or a file, whose columns are named like the inputs."""
        if isinstance(raw, dict):
            return {
                n: self.column(v, within(place, n), n) if isinstance(v, dict) else v for n, v in raw.items()
            }
        with at(place):
            table = self.table(raw, None, inputs)
            found = [name for name in inputs if table.has(name)]
            used = {table.column(name) for name in found}
            for column in table.numeric_columns():
                if (
                    column not in used and suggest(column, set(inputs) - set(found)).startswith("Did")
                ) or not found:
                    raise InputError(
                        f"the column '{column}' of {raw} names no input. {suggest(column, inputs)}"
                    )
            return fitting.columns_of(table, found)

    def model_error(self, raw: Any, place: str, inputs: dict[str, Any]) -> Any:
        if not isinstance(raw, dict) or any(mark in raw for mark in _MARKS):
            return self.value(raw, place)
        terms = {
            key: self._term(_TERMS[key], item, within(place, key), inputs) if key in _TERMS else item
            for key, item in raw.items()
        }
        return call(ModelError, [], terms, place)

    def _term(self, kind: Any, raw: Any, place: str, inputs: dict[str, Any]) -> Any:
        """With `file`, the points are the columns named like inputs, and text names other columns."""
        if not isinstance(raw, dict):
            raise InputError(f"{place}: expected a table of keys.")
        keywords = dict(raw)
        _refuse_misspelt(raw.keys() - {"file"}, ["file"], place)
        if "surrogate" in keywords:
            keywords["surrogate"] = self.python(keywords["surrogate"], within(place, "surrogate"))
        if "file" in keywords:
            with at(place):
                table = self.table(keywords.pop("file"), None, [*inputs])
                keywords["points"] = {
                    name: table.numbers(name)
                    for name in keywords.get("points", inputs)
                    if "points" in raw or table.has(name)
                }
                for name, values in keywords["points"].items():
                    check_column_unit(values, getattr(inputs.get(name), "unit", ""))
                for key in ("values", "observed", "predicted", "noise"):
                    if isinstance(column := keywords.get(key), str):
                        keywords[key] = table.numbers(column)
                    elif key == "values" and isinstance(column, list):
                        keywords[key] = np.transpose([table.numbers(each) for each in column])
        return call(kind, [], keywords, place)


def _import(path: Path, place: str) -> Any:
    spec = importlib.util.spec_from_file_location(f"_surrel_study_{path.stem}", path)
    assert spec
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module
    try:
        with first_on_the_path(path.parent):  # from the source, as a cached copy can be older
            exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        raise InputError(f"{place}: {path.name} cannot be imported:\n{describe(error)}") from None
    finally:
        # Unlisted, its functions travel to workers by value, and they need no copy of the file.
        del sys.modules[spec.name]
    return module
