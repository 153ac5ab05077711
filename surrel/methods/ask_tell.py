"""Any method, with the runs in the user's hands.

Each question starts the method again from the store, with the points that are out as runs under way. So
nothing lives between two calls that a restart could lose.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from surrel.errors import InputError, SolverError, SurrelError, counted, listed
from surrel.models import importing
from surrel.models.by_hand import ByHand
from surrel.models.importing import Import
from surrel.models.run import Purpose, Run, named_responses, outcome, point_key, with_lists
from surrel.options import check_count
from surrel.problem import Problem
from surrel.reading.cells import NUMERIC
from surrel.refinement.steering import Start, steered

_NOTE = "handed out"


class _Waits(SurrelError):
    pass


class AskTell:
    """Any method, with the runs in your hands: ask for points, run them as you like, and tell the answers.

    Answers may come in any order, late, or as failures. Each is stored as it is told, so a new `AskTell` on
    the same store carries on. It first offers the points that were out, unless their answers have come.

    Parameters
    ----------
    method : function
        Such as `pbox_bounds`.
    problem : Problem
        Its model must be `ByHand`.
    *arguments, **options
        Those of the method. `max_calls` counts the points of this `AskTell`.

    Attributes
    ----------
    done : bool
        Whether the method needs no more runs, and none is out.
    result : Result
        What the method returns, once it is `done`.
    pending : list of dict
        The points that are out.

    Examples
    --------
    >>> import surrel as sr
    >>> problem = sr.Problem({"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}, sr.ByHand(["g"], "runs"))
    >>> loop = sr.AskTell(sr.failure_probability, problem)
    >>> while not loop.done:
    ...     for point in loop.ask(4):
    ...         loop.tell(point, {"g": point["R"] - point["S"]})
    >>> round(loop.result.beta, 1)
    2.8
    """

    def __init__(self, method: Callable[..., Any], problem: Problem, *arguments: Any, **options: Any) -> None:
        if not callable(method) or not isinstance(problem, Problem):
            raise InputError("Give a method and then a problem, as in AskTell(sr.pbox_bounds, problem).")
        if [model.is_live for model in problem.models].count(False) != 1 or not isinstance(
            problem.model, ByHand
        ):
            raise InputError(
                'AskTell needs a model whose runs you make, such as ByHand(["deflection"], store="runs"). '
                "Of Fidelities, only the last can be one."
            )
        if options.get("seed", 0) is None:  # every start must draw the same
            options["seed"] = int(np.random.default_rng().integers(2**31))
        self._call = lambda: method(problem, *arguments, **options)
        self._problem, self._model = problem, problem.model
        self._key = self._model.fingerprint()
        # A method may have several loops in a row, each with a budget of its own. They are known by number.
        self._loop_of: dict[str, int] = {}
        self._spent: dict[tuple[int, int], list[Run]] = {}
        self._answered: set[str] = set()
        noted = self._model.store.notes(_NOTE).get(self._key, [])
        self._out = [Run(inputs, purpose=purpose) for inputs, purpose in noted]
        self._drop_the_answered()
        self._offers, self._result = list(self._out), None
        self._is_current, self._batch = False, self._model.workers or 1
        self._advance(self._batch)  # so that bad arguments are refused at once

    def ask(self, n: int = 1) -> list[dict[str, Any]]:
        """Points to run, each chosen with those that are out in mind.

        Parameters
        ----------
        n : int, default 1
            The most to give.

        Returns
        -------
        list of dict
            The inputs of each. There are fewer, or none, if the method has to wait for answers, or is done.
        """
        check_count("n", n, 1)
        if len(self._offers) < n and not (self._is_current and self._batch >= n):
            self._advance(n)
        given, self._offers, self._batch = self._offers[:n], self._offers[n:], n
        if given:
            self._out += [run for run in given if run not in self._out]
            self._is_current = False
            importing.remember_asked(self._model.store, self._key, given)
            self._note_what_is_out()
        return [self._as_given(run) for run in given]

    def tell(self, point: Mapping[str, Any], responses: Any) -> None:
        """Store the outcome of one run. The point need not be one that was asked for.

        Parameters
        ----------
        point : dict
            Its inputs, as `ask` gave them or to six digits.
        responses : dict, float, str or None
            The responses by name, or a number if there is only one. A failure is None, NaN, an exception,
            or its reason as text.
        """
        store, constants = self._model.store, self._problem.map.constants
        run = Run(self._inputs_of(point), **self._outcome_of(responses), purpose=Purpose.IMPORTED)
        found = Import.of([run], store, self._key, {n: constants[n] for n in constants if n in point}, True)
        self._model.standing().claim()
        found.commit(store, self._key, "tell")
        for note in found.notes(constants):
            warnings.warn(note.replace("The table", "This answer"), stacklevel=2)
        self._drop_the_answered(run)
        self._note_what_is_out()
        self._offers = [offer for offer in self._offers if offer in self._out]
        self._is_current, self._result = False, None
        if run.failed and self._model.on_failure == "stop":
            raise SolverError(f"A run failed, and on_failure is 'stop': {run.error}")

    @property
    def pending(self) -> list[dict[str, Any]]:
        return [*map(self._as_given, self._out)]

    @property
    def done(self) -> bool:
        if not (self._out or self._offers or self._is_current):
            self._advance(self._batch)
        return self._result is not None and not self._out

    @property
    def result(self) -> Any:
        if not self.done:
            out = f"{counted(len(self._out), 'point')} still out" if self._out else "more points to ask for"
            raise InputError(f"There is no result yet, with {out}. Tell None for a run that is lost.")
        return self._result

    def _as_given(self, run: Run) -> dict[str, Any]:
        return {name: np.array(v) if np.ndim(v) else v for name, v in run.inputs.items()}

    def _inputs_of(self, point: Mapping[str, Any]) -> dict[str, Any]:
        names = [*self._problem.model_inputs, *self._problem.mesh]
        given = self._problem.map.constants | dict(point.items()) if hasattr(point, "items") else {}
        for name in names:
            value = np.asarray(given.get(name))
            if value.dtype.kind != "U" and not (value.dtype.kind in "iuf" and np.isfinite(value).all()):
                raise InputError(f"The point has no value of '{name}'. Tell it as `ask` gave it.")
        return {name: np.asarray(given[name]).tolist() for name in names}

    def _outcome_of(self, responses: Any) -> dict[str, Any]:
        names = self._model.responses or []
        if isinstance(responses, str) and NUMERIC.fullmatch(responses.strip()):
            raise InputError(f"The answer '{responses}' is text, which tells of a failure. Give a number.")
        if responses is None or isinstance(responses, str | BaseException):
            return {"error": str(responses or "it was told as a failure") or repr(responses)}
        if not hasattr(responses, "items"):
            is_nan = np.ndim(responses) == 0 and responses != responses
            responses = dict.fromkeys(names if is_nan else names[:1], responses)
        given = {name: np.nan if value is None else value for name, value in responses.items()}
        for name in names:
            if name not in given:
                raise InputError(f"The answer has no response '{name}', but {listed([*map(str, given)], 6)}.")
        return outcome(named_responses({name: given[name] for name in names}))

    def _drop_the_answered(self, told: Run | None = None) -> None:
        """By an import too. A point that was `told` with fewer digits still answers the one that is out."""
        answered = {point_key(run.inputs) for run in self._model.store.runs(self._key)}
        if told and (asked := importing.asked_for(self._model.store, self._key, told)):
            answered.add(point_key(asked.inputs))
        self._answered |= answered
        self._out = [run for run in self._out if point_key(run.inputs) not in answered]

    def _note_what_is_out(self) -> None:
        self._model.store.set_note(_NOTE, self._key, [[with_lists(r.inputs), r.purpose] for r in self._out])

    def _advance(self, wanted: int) -> None:
        """Until the method has its result, or can only wait."""
        if not self._out:
            self._model.refuse_if_hopeless()
        starts, proposed = list[Start](), list[Run]()

        def wait_for(runs: Sequence[Run]) -> _Waits:
            proposed.extend(runs)
            return _Waits()

        def steer(start: Start) -> None:
            number, runners = len(starts), start.runners
            starts.append(start)
            for place, runner in enumerate(runners.all):
                earlier = self._spent.get((number, place), [])
                runner.started = [
                    r for r in earlier if not runner.by_hand or point_key(r.inputs) in self._answered
                ]
                runner.calls = len(runner.started)
            by_hand = runners.all[-1]
            by_hand.awaited = [run for run in self._out if self._loop_of.get(run.id, 0) == number]
            by_hand.ask_for, by_hand.workers = wait_for, len(by_hand.awaited) + wanted

        try:
            with steered(steer):
                self._result = self._call()
        except _Waits:
            self._result = None
        for number, start in enumerate(starts):
            self._spent |= {(number, place): each.started for place, each in enumerate(start.runners.all)}
        out = {point_key(run.inputs) for run in self._out}
        new = [run for key, run in {point_key(r.inputs): r for r in proposed}.items() if key not in out]
        self._loop_of |= {run.id: len(starts) - 1 for run in new}
        self._offers = [*(offer for offer in self._offers if offer in self._out), *new]
        self._is_current, self._batch = True, wanted
