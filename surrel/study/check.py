"""What `surrel check` has to say: the slips that it sees, the decks, and where each output was read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from textwrap import fill
from typing import Any

import numpy as np

from surrel.arrays import Array, farthest_points
from surrel.emulation.slips import ABSURD_BEFORE_ANALYSIS, find_slips
from surrel.emulation.training import InputScaling, TrainingSet
from surrel.errors import SolverError, SurrelError, counted
from surrel.estimators.random_numbers import CommonRandomNumbers, Stream
from surrel.models import adoption
from surrel.models.by_hand import ByHand
from surrel.models.run import Inputs, Purpose, Run, point_key, written
from surrel.models.runner import Runner, Say
from surrel.models.session import running
from surrel.models.solver import ExternalSolver
from surrel.problem import Problem
from surrel.reading.text import decode
from surrel.refinement.initial_design import initial_design
from surrel.study.study import Study

_DECK_LINES = 40


@dataclass
class Check:
    warnings: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    error: SurrelError | None = None
    """What ended the check. The lines before it are still worth showing."""

    def __str__(self) -> str:
        warnings = [fill(warning, 110, subsequent_indent="  ") + "\n" for warning in self.warnings]
        return "\n".join([*warnings, *self.lines])


def check(study: Study, runs: int, recheck: bool, say: Say) -> Check:
    """The first of the `runs` is at the nominal point. The first analysis needs them all, and reuses them.

    Of several models each gets them, the cheapest first; of several meshes, the working one.
    """
    problem, hierarchy, found = study.problem, study.problem.hierarchy, Check()
    found.lines += [
        f"{study.path} is valid. Analyses: {', '.join(step.method for step in study.steps)}.",
        f"Uncertain parameters: {', '.join(problem.parameters) or 'none'}.",
        *(["", *study.tables] if study.tables else []),
    ]
    if problem.unused:
        found.warnings.append(
            f"Warning: neither the model nor the limit state uses {', '.join(problem.unused)}."
        )
    for level in [0] if not hierarchy else [hierarchy.main] if problem.mesh else range(len(hierarchy.levels)):
        if not found.error:
            found.lines += [f"\nWith {hierarchy.levels[level].label}:"] if hierarchy else []
            _try_out(study.at_level(level), _first_points(study, runs), recheck, say, found)
    return found


def _try_out(study: Study, points: Array, recheck: bool, say: Say, found: Check) -> None:
    problem, model = study.problem, study.problem.model
    nominal = problem.point(problem.map.nominal_point())
    further = [*map(study.steps[0].problem.point, points)]
    found.lines += [
        "\nThe trial run is at the nominal inputs:",
        *(f"  {name} = {_shown(value)}" for name, value in nominal.items()),
    ]
    if isinstance(model, ByHand):
        for name, content in model.render(nominal).items():
            found.lines += _excerpt(name, content, model.source_of(name))
        found.lines.append("\nThis model is run by hand, so no trial run is made.")
        found.warnings += _slips(study, model.runs())
        return
    try:
        if recheck:
            found.warnings.append(str(adoption.recheck(model, nominal)))
        with running(model, 1 + len(further), say, check_again=not recheck) as runner:
            found.warnings += runner.notes
            if isinstance(model, ExternalSolver):
                for name, content in model.render(nominal).items():
                    found.lines += _excerpt(name, content, model.source_of(name))
            _trial_run(study, runner, nominal, found)
            _further_runs(problem, runner, further, found, say)
            found.warnings[:0] = _slips(study, runner.runs())
    except SurrelError as error:
        found.error = error


def _first_points(study: Study, count: int) -> Array:
    """Those of the initial design that follow the nominal point."""
    problem, options = study.steps[0].problem, study.steps[0].options
    rng = CommonRandomNumbers(options.get("seed", 0)).rng(Stream.INITIAL_DESIGN)
    design = initial_design(problem, rng)
    standard = InputScaling(problem)(design)
    return design[1:][farthest_points(standard[1:], standard[:1], count - 1) if len(design) > 1 else []]


def _run_at(runner: Runner, point: Inputs) -> tuple[Run, bool]:
    """A success at this point, if there has been one; and whether the run is new."""
    key = point_key(point)
    if earlier := next(
        (run for run in runner.runs() if not run.failed and point_key(run.inputs) == key), None
    ):
        return earlier, False
    runner.budget = runner.calls + 1
    runner.submit(point, Purpose.INITIAL_DESIGN)
    runner.wait()
    return runner.runs()[-1], True


def _trial_run(study: Study, runner: Runner, point: Inputs, found: Check) -> None:
    model, (run, is_new) = study.problem.model, _run_at(runner, point)
    if run.responses is None:
        raise SolverError(f"The trial run failed: {run.error}")
    found.lines.append(f"\nRead back, {f'after {run.seconds:.2g} s' if is_new else 'from the stored run'}:")
    sources = model.sources_of(run) if isinstance(model, ExternalSolver) else {}
    for name, value in run.responses.items():
        lines, doubt = (sources or {}).get(name, ([], None))
        found.lines += [f"  {name} = {_shown(value)}", *(f"    {line}" for line in lines)]
        if doubt:
            found.warnings.append(f"Check the output {name}: it {doubt}. What was taken is shown below.")
    if sources is None:
        found.lines.append("  To see where each value is read, repeat the run: surrel check --recheck.")
    for problem in _with_limit_states(study, run):
        label = f"limit state {problem.limit.label}" if problem is not study.problem else "limit state"
        found.lines.append(f"  {label}{_verdict(problem, run)}")


def _with_limit_states(study: Study, run: Run) -> list[Problem]:
    """The study's problem, and those of its analyses that have a limit state of their own."""
    is_one_number = [np.ndim(value) for value in (run.responses or {}).values()] == [0]
    problems = {p.limit.label: p for p in [*(step.problem for step in study.steps), study.problem]}
    return [problem for problem in problems.values() if problem.limit_state is not None or is_one_number]


def _verdict(problem: Problem, run: Run) -> str:
    g = TrainingSet.of(problem, [run], InputScaling(problem)).g
    return f" = {g[0]:.6g} ({'safe' if g[0] > 0 else 'failure'})" if len(g) else " is not finite"


def _further_runs(problem: Problem, runner: Runner, points: Sequence[Inputs], found: Check, say: Say) -> None:
    if points:
        found.lines.append(f"\nAt {counted(len(points), 'more point')} of the initial design:")
    for number, point in enumerate(points, 2):
        say(f"Trial run {number} of {len(points) + 1}.")
        run, _ = _run_at(runner, point)
        answers = [f"{name} = {_shown(value)}" for name, value in (run.responses or {}).items()]
        cause = (run.error or "").partition("\n")[0]
        found.lines.append(f"  {', '.join(answers) or f'the run failed: {cause}'}")


def _slips(study: Study, runs: Sequence[Run]) -> list[str]:
    good = [run for run in runs if not run.failed]
    asked = {step.problem.limit.label: step.method for step in study.steps}
    slips = [
        str(slip)
        for problem in (_with_limit_states(study, good[0]) if good else [])
        if problem.limit.label in asked
        for slip in find_slips(problem, good, ABSURD_BEFORE_ANALYSIS)
        if asked[problem.limit.label] not in ("mpdem", "design", "sweep") or slip.is_about_scatter
    ]
    return [*dict.fromkeys(slips)]


def _shown(value: Any) -> str:
    if np.ndim(value) == 0:
        return written(value, 10)
    return f"{np.size(value)} values from {np.min(value):.6g} to {np.max(value):.6g}"


def _excerpt(name: str, content: bytes, source: bytes) -> Iterator[str]:
    """A deck; of a long one, the lines that the template filled in."""
    lines, fixed = list(enumerate(decode(content).splitlines(), 1)), set(decode(source).splitlines())
    shown = lines if len(lines) <= _DECK_LINES else [(n, line) for n, line in lines if line not in fixed]
    half = _DECK_LINES // 2
    shown = shown if len(shown) <= _DECK_LINES else shown[:half] + shown[-half:]
    yield f"\nDeck {name}" + (f" ({len(shown)} of {len(lines)} lines):" if len(shown) < len(lines) else ":")
    yield from (f"{number:6} | {line}" for number, line in shown)
