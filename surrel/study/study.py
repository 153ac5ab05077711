"""A study file as a problem and the analyses to make of it."""

import inspect
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import asdict, dataclass, field, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

from surrel.errors import InputError, SurrelError
from surrel.inputs.calibration import Calibration
from surrel.inputs.in_words import in_words
from surrel.methods.augmented_form import augmented_form
from surrel.methods.calibrate import calibrate
from surrel.methods.design import design
from surrel.methods.evidence import evidence_bounds
from surrel.methods.fuzzy import fuzzy_probability
from surrel.methods.guide import analyze
from surrel.methods.hierarchical import hierarchical
from surrel.methods.lifetime import lifetime
from surrel.methods.mpdem import mpdem
from surrel.methods.pbox import pbox_bounds
from surrel.methods.precise import failure_probability
from surrel.methods.sensitivity import sensitivity
from surrel.methods.single_loop import single_loop
from surrel.methods.sweep import sweep
from surrel.methods.update import update
from surrel.methods.value_of_information import value_of_information
from surrel.models import study_imports
from surrel.models.model import BaseModel, Model
from surrel.models.versions.matching import StoreMatch
from surrel.options import ESTIMATORS, SURROGATES
from surrel.problem import Problem
from surrel.problem.description import describe
from surrel.results.base import Result
from surrel.results.target import Target
from surrel.study.models import read_models
from surrel.study.schema import AnalysisSection, CorrelationEntry, Guide, StudyFile, read_toml, validated
from surrel.study.values import Reader, at, choose

METHODS: dict[str, Callable[..., Result]] = {
    method.__name__: method
    for method in (
        analyze, failure_probability, pbox_bounds, fuzzy_probability, augmented_form, hierarchical,
        single_loop, evidence_bounds, mpdem, sensitivity, design, sweep, lifetime, value_of_information,
    )
} | {"update": hierarchical, "calibrate": analyze}  # fmt: skip
_GIVE_PF = (
    "failure_probability", "pbox_bounds", "fuzzy_probability", "augmented_form", "hierarchical", "update",
    "single_loop", "evidence_bounds",
)  # fmt: skip
_TEST_KEYS = ("measured", "noise", "at", "model_error", "survived", "permanent")
_TESTED = ("calibrate", "design", "sweep")
_TARGET_KEYS = ("target_pf", "target_beta", "consequence_class", "reference_period")
_EVIDENCE_KEYS = ("survived", "inspections")
_NEEDED = {"sweep": ("name", "values"), "value_of_information": ("failure_cost", "repair_cost")}
_SHARED_KEYS = ("surrogate", "tol", "max_calls", "estimator", "seed", "progress")


@dataclass(frozen=True)
class Step:
    method: str
    problem: Problem
    options: dict[str, Any]
    test: dict[str, Any] = field(default_factory=dict)
    """What `calibrate` gets, before the method runs."""
    calibrations: list[Calibration] = field(default_factory=list)
    """All steps share this list. A calibration takes runs, so it is added only when its step is run."""

    def without_runs(self) -> "Step":
        return replace(self, options=self.options | {"max_calls": 0})

    def run(self, progress: Any = False) -> Result:
        problem, options = (
            with_calibrations(self.problem, self.calibrations),
            {"progress": progress, **self.options},
        )
        if not self.test:
            return METHODS[self.method](problem, **options)
        problem = calibrate(
            problem, **self.test, **{key: options[key] for key in _SHARED_KEYS if key in options}
        )
        new = problem.calibrations[len(self.calibrations) :]
        self.calibrations.extend(new)
        calls = sum(each.diagnostics["calls"] for each in new)
        if "max_calls" in options:
            options["max_calls"] = max(options["max_calls"] - calls, 0)
        result = METHODS[self.method](problem, **options)
        for each in new:
            result = result.after(each.diagnostics["calls"], each.diagnostics.get("models"))
        return result


def with_calibrations(problem: Problem, calibrations: Sequence[Calibration]) -> Problem:
    return reduce(Problem.with_calibration, calibrations, problem)


@dataclass
class Study:
    path: Path
    title: str
    problem: Problem
    steps: list[Step] = field(default_factory=list)
    given: list[dict[str, str]] = field(default_factory=list)
    """The priors, data and limit states that single analyses bring, for the report."""
    updated: Problem | None = None
    calibrations: list[Calibration] = field(default_factory=list)
    signatures: dict[str, str] = field(default_factory=dict)
    """The project, the author and the checker."""
    target: Target | None = None
    tables: list[str] = field(default_factory=list)
    """The lines that say how each table was understood."""

    @property
    def judged(self) -> list[int]:
        """The steps that are held against the study's target: all that give pf of its limit state."""
        return [
            number
            for number, step in enumerate(self.steps)
            if step.method in _GIVE_PF and step.problem.limit.label == self.problem.limit.label
        ]

    def at_level(self, level: int) -> "Study":
        """With that one of several models or meshes."""
        steps = [replace(step, problem=step.problem.at_level(level)) for step in self.steps]
        return replace(self, problem=self.problem.at_level(level), steps=steps)

    def description(self) -> dict[str, Any]:
        found = {**describe(self.problem, self.title), **self.signatures, "given": self.given}
        found |= {"target": asdict(self.target), "judged": self.judged} if self.target else {}
        if self.calibrations:
            tested = next(step.problem for step in reversed(self.steps) if step.test)
            later = describe(with_calibrations(tested, self.calibrations))
            return found | {key: later[key] for key in ("posteriors", "calibrations", "bands", "diagnostics")}
        return found | ({"posteriors": describe(self.updated)["posteriors"]} if self.updated else {})


def default_output(path: Path) -> Path:
    return path.parent / ("results" if path.stem == "study" else f"results-{path.stem}")


def load_study(path: str | Path) -> Study:
    """Read a study, and refuse anything in it that a later analysis would."""
    path = Path(path)
    path = path / "study.toml" if path.is_dir() else path
    study_imports.start_afresh()
    try:
        return _load(path, Reader(path.parent.absolute()))
    except SurrelError as error:
        raise type(error)(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _load(path: Path, reader: Reader) -> Study:
    file = validated(StudyFile, read_toml(path), "")
    for name, raw in file.inputs.items():
        for key in (
            (
                "limit_state",
                "title",
                "project",
                "author",
                "checker",
                "max_cost",
                *_TARGET_KEYS,
                *_EVIDENCE_KEYS,
            )
            if isinstance(raw, dict)
            else ()
        ):
            if key in raw:
                raise InputError(
                    f"inputs.{name}.{key}: '{key}' belongs at the top of the file, above the first [table]."
                )
    inputs = {name: reader.value(raw, f"inputs.{name}") for name, raw in file.inputs.items()}
    correlation: dict[Any, Any] = {}
    for number, raw in enumerate(file.correlation, 1):
        entry = validated(CorrelationEntry, raw, place := f"correlation[{number}]")
        if tuple(entry.between) in correlation:
            raise InputError(f"{place}: this pair is given twice.")
        correlation[tuple(entry.between)] = reader.value(entry.value, f"{place}.value")
    error = reader.model_error(file.model_error, "model_error", inputs)
    model = read_models(file.model, file.max_cost, reader)
    problem = Problem(
        inputs,
        model,
        reader.limit_state(file.limit_state, "limit_state"),
        correlation,
        error,
        reader.copulas(file.copula, "copula"),
        file.characteristic,
    )
    for each in problem.models:
        each.study_path, each.import_folders = path, reader.import_folders
        each.folder = reader.folder if isinstance(each, Model) else each.folder

    guide = {key: value for key, value in file.given().items() if key in Guide.model_fields}
    tables = [file.analysis] if isinstance(file.analysis, dict) else file.analysis
    if tables and (astray := [key for key in guide if key not in (*_TARGET_KEYS, *_EVIDENCE_KEYS)]):
        raise InputError(
            f"{astray[0]}: beside [[analysis]] tables, put this key in the one that it is meant for."
        )
    signatures = {"project": file.project, "author": file.author, "checker": file.checker}
    if not problem.map.timeline and (astray := [key for key in _EVIDENCE_KEYS if key in guide]):
        raise InputError(f"{astray[0]}: that needs the age as an input, such as age = {{ time = 50 }}.")
    with at("the target"):
        pf, beta, consequence_class, period = map(guide.get, _TARGET_KEYS)
        if problem.map.timeline:
            target = Target.over_a_life(pf, beta, consequence_class, 1 if period is None else period)
        else:
            target = Target.of(pf, beta, consequence_class, period)
    study = Study(path, file.title or path.stem, problem, signatures=signatures, target=target)
    for number, raw in enumerate(tables or [{"method": "analyze", **guide}], 1):
        place = f"analysis[{number}]" if tables else "the guided analysis"
        step = _step(study, problem, raw, place, reader, guide)
        problem = step.problem if step.method in ("update", "calibrate") else problem
        study.steps.append(step)
    study.tables = [line for table in reader.tables.values() for line in table.account()]
    return study


def _step(
    study: Study, problem: Problem, raw: Any, place: str, reader: Reader, guide: dict[str, Any]
) -> Step:
    options = validated(AnalysisSection, raw, place).given()
    method = choose(options.pop("method"), METHODS, f"{place}.method")
    if method == "update" and problem.map.timeline:
        raise InputError(f'{place}: with a time, write method = "lifetime" here; it takes data too.')
    known = {*inspect.signature(METHODS[method]).parameters, "limit_state", "priors", "data", "paired"}
    if "target_pf" in known and options.keys().isdisjoint(_TARGET_KEYS) and "limit_state" not in options:
        options |= {key: guide[key] for key in _TARGET_KEYS if key in guide}
    if missing := [key for key in _NEEDED.get(method, ()) if key not in options]:
        raise InputError(f"{place}: {method} needs {missing[0]}.")
    test = {key: options.pop(key) for key in _TEST_KEYS if key in options and method in _TESTED}
    if "inspections" in known:  # they are facts of the structure, which every analysis of its life shares
        options = {key: guide[key] for key in _EVIDENCE_KEYS if key in guide} | options
    if (test or method == "calibrate") and not test.keys() & {"measured", "survived"}:
        raise InputError(f"{place}: calibrate needs measured or survived.")
    if method == "calibrate" and any(parameter.kind == "design" for parameter in problem.map.parameters):
        raise InputError(
            f'{place}: a Design is still to be chosen. Write method = "design" or "sweep" here; they take '
            "the keys of calibrate too."
        )
    if "measured" in test:
        test["measured"] = reader.data(test["measured"], f"{place}.measured", [])
    if isinstance(noise := test.get("noise"), dict):
        test["noise"] = (
            reader.value(noise, f"{place}.noise")
            if "distribution" in noise
            else {name: reader.value(each, f"{place}.noise.{name}") for name, each in noise.items()}
        )
    if any(step.test for step in study.steps) and (late := options.keys() & {"priors", "data"}):
        raise InputError(
            f"{place}.{min(late)}: a calibration rests on the priors. Put this analysis before it."
        )
    for key in options:
        if key not in known:
            raise InputError(f"{place}.{key}: {method} has no such option.")
    if (method == "update" or "paired" in options) and "data" not in options:
        raise InputError(f"{place}: {'update' if method == 'update' else 'paired'} needs data.")
    readers: dict[str, Callable[[Any, str], Any]] = {
        "surrogate": partial(_surrogate, reader),
        "estimator": lambda word, where: choose(word, ESTIMATORS, where),
        "conditional": reader.python,
        "limit_state": reader.limit_state,
        "cost": reader.limit_state,
        "constraints": lambda listed, where: [reader.limit_state(each, where) for each in listed],
        "hazard": reader.rows,
        "inspections": lambda tables, where: reader.inspections(
            tables, "inspections" if tables is guide.get("inspections") else where
        ),
        "tests": reader.planned_tests if method == "value_of_information" else lambda count, where: count,
        "priors": reader.priors,
        "data": partial(reader.data, inputs=list(problem.inputs)),
    }
    for key in (key for key in readers if key in options):
        options[key] = readers[key](options[key], f"{place}.{key}")
    for key, word in (("priors", "prior of"), ("data", "data on")):
        entries = [
            {
                "name": f"{word} {name}",
                "text": (", ".join(map(str, value)) if isinstance(value, list) else in_words(value))[:400],
            }
            for name, value in options.get(key, {}).items()
        ]
        study.given += [entry for entry in entries if entry not in study.given]

    if method == "sweep":
        swept = ", ".join(map(str, options["values"]))[:400]
        study.given.append({"name": f"{options['name']}, in the sweep", "text": swept})

    with at(place):
        if "limit_state" in options:
            problem = problem.with_limit_state(options.pop("limit_state"))
            study.given.append({"name": f"limit state of {place}", "text": problem.limit.label})
        informed = problem.with_parameters(options["priors"]) if "priors" in options else problem
        if "data" in options:
            study.updated = informed = update(
                informed, options["data"], paired=options.get("paired"), seed=options.get("seed", 0)
            )
        if method != "analyze":
            problem = informed
            options = {
                key: value for key, value in options.items() if key not in ("priors", "data", "paired")
            }
        rehearsed = problem.with_model(_rehearsal_of(problem))
        with suppress(_Accepted):
            Step(method, rehearsed, options).run()
        with suppress(_Accepted):
            if test:
                Step(method, rehearsed, options, test).run()
    return Step(method, problem, options, test, study.calibrations)


def _surrogate(reader: Reader, word: Any, place: str) -> Any:
    if ".py:" in str(word):
        return reader.python(word, place)
    choice = choose("none" if word is False else word, (*SURROGATES, "none"), place)
    return None if choice == "none" else choice


class _Accepted(Exception):
    pass


class _Rehearsal(BaseModel):
    """Stands in for the model until a method has checked all that it was given and turns to the runs."""

    def __init__(self, model: BaseModel) -> None:
        super().__init__()
        self.model, self.responses, self.f = model, model.responses, getattr(model, "f", None)

    def accepts(self, names: Sequence[str], used_elsewhere: Collection[str]) -> list[str]:
        return self.model.accepts(names, used_elsewhere)

    def standing(self) -> StoreMatch:
        raise _Accepted


def _rehearsal_of(problem: Problem) -> Any:
    if not problem.hierarchy:
        return _Rehearsal(problem.model)
    hierarchy = copy(problem.hierarchy)
    hierarchy.levels = [replace(level, model=_Rehearsal(level.model)) for level in hierarchy.levels]
    return hierarchy
