"""Inputs, model and limit state together."""

from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from surrel.arrays import Array, sobol_normal
from surrel.errors import InputError, SolverError, suggest
from surrel.expressions import Expression
from surrel.inputs.beliefs import JointBelief
from surrel.inputs.distributions import Normal
from surrel.inputs.input_map import Correlation, InputMap
from surrel.limit_state import LimitState
from surrel.models import run_table
from surrel.models.model import BaseModel, Model
from surrel.models.run import Inputs, Run, point_key
from surrel.models.runner import running
from surrel.models.stacking import stack_responses
from surrel.surrogates.model_error import DiscretisationError, ModelError, ModelFormError, SurrogateError

ERROR = "model_error"


class Problem:
    """A reliability problem. Failure is where the limit state is at most 0.

    Parameters
    ----------
    inputs : dict
        A distribution, set, belief, free p-box or number for each name.
    model : function, `Model`, `ExternalSolver`, `DakotaDriver` or `ByHand`
        Called with one keyword for each input; returns a number or a dict of named responses.
    limit_state : str, function, `Series` or `Parallel`, optional
        Of responses and inputs, such as ``"8e-5 - deflection"``. By default, the model's number.
    correlation : dict, optional
        Pearson's coefficient, given θ, for pairs of names. It may be uncertain like any parameter.
    model_error : optional
        A distribution that is added to the limit state, or a `ModelError` that corrects a response.

    Examples
    --------
    >>> from surrel import Interval, Normal
    >>> problem = Problem({"R": Normal(Interval(45, 55), 10), "S": Normal(20, 4)}, lambda R, S: R - S)
    >>> problem.parameters
    ['R.mean']
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        model: Any,
        limit_state: Any = None,
        correlation: Correlation | None = None,
        model_error: Any = None,
    ) -> None:
        if not isinstance(inputs, Mapping) or not inputs or not all(isinstance(name, str) for name in inputs):
            raise InputError('inputs must be a dict by name, such as {"R": Normal(50, 10)}.')
        if model_error is not None and ERROR in inputs:
            raise InputError(f"No input may be called '{ERROR}' in a problem that has one. Rename it.")
        self.inputs, self.limit_state = dict(inputs), limit_state
        self.correlation, self.model_error = dict(correlation or {}), model_error
        self.model: BaseModel = _as_model(model)
        self._overrides: dict[str, Any] = {}
        self._beliefs: Sequence[JointBelief] | None = None
        self.data: dict[str, Array] = {}
        self._compile()

    def _compile(self) -> None:
        self.notes: list[str] = []
        self.doubts: list[str] = []
        """Notes that keep every result from counting as converged."""
        self.correction = self._correction()
        auxiliary = Normal(0, 1) if self.correction else self.model_error
        everything = self.inputs if auxiliary is None else {**self.inputs, ERROR: auxiliary}
        self.map = InputMap(everything, self.correlation, self._overrides, self._beliefs)
        self.limit = LimitState(self.limit_state)
        for found in self.diagnostics:
            about = f"The posterior of {', '.join(found['parameters'])}"
            if not found["converged"]:
                self.doubts.append(
                    f"{about} did not converge; see the problem's diagnostics. Tighten the priors."
                )
            if found.get("prior_conflict", 0) > 3:
                self.notes.append(
                    f"{about} lies {found['prior_conflict']:.1f} prior standard deviations out: "
                    "data and prior conflict."
                )
        if self.model_error is not None and not self.correction and len(self.limit.components) > 1:
            raise InputError(
                "A system has no single limit state to add model_error to. Make the error an input."
            )
        self.bind()

    def _correction(self) -> ModelError | None:
        error = self.model_error
        for keyword, kind in (
            ("discretisation", DiscretisationError),
            ("surrogate", SurrogateError),
            ("model_form", ModelFormError),
        ):
            error = ModelError(**{keyword: error}) if isinstance(error, kind) else error  # type: ignore[arg-type]
        if not isinstance(error, ModelError):
            return None
        for name in (name for term in error.terms for name in term.points if name not in self.inputs):
            raise InputError(
                f"The model error depends on '{name}', which is no input. {suggest(name, self.inputs)}"
            )
        if error.surrogate and error.surrogate.surrogate is not getattr(self.model, "f", None):
            self.notes.append(
                "The validated surrogate is not this problem's model, so its error is left out; "
                "the error of surrel's own surrogate is in the interval."
            )
            error = copy(error)
            error.surrogate = None
        return error

    def bind(self) -> None:
        """Match the inputs with the model, whose decks may have changed since the last analysis."""
        names, components = list(self.inputs), self.limit.components
        used = {name for c in components for name in (names if c.takes_any else c.names) if name in names}
        self.model_inputs = self.model.accepts(names, used)
        self.model_columns = self.map.columns(self.model_inputs)
        self.limit_only = [name for name in names if name in used and name not in self.model_inputs]
        self.unused = [name for name in self.map.variables if name not in (*used, *self.model_inputs, ERROR)]
        if self.model.responses is not None:
            self.check_responses(self.model.responses)

    def check_responses(self, responses: Sequence[str]) -> None:
        for component in self.limit.components:
            component.check(responses, list(self.inputs))
        if (
            self.correction
            and self.correction.response not in responses
            and (self.correction.response or responses[1:])
        ):
            raise SolverError(
                "Name the response that the model error corrects. "
                f"{suggest(self.correction.response, responses)}"
            )

    @property
    def parameters(self) -> list[str]:
        """The names of the uncertain parameters θ."""
        return self.map.parameters.names

    @property
    def diagnostics(self) -> list[dict[str, Any]]:
        """How each posterior was found, and whether that converged."""
        return [
            {
                "parameters": list(dict.fromkeys(n for b in belief.branches for n in (*b.types, *b.names))),
                **belief.diagnostics,
            }
            for belief in self.map.parameters.joint
        ]

    def sample_parameters(self, n: int = 4096, seed: int = 0) -> dict[str, Array]:
        """Joint draws of the parameters that have a distribution; after `update`, from the posterior."""
        parameters = self.map.parameters
        v = sobol_normal(n, len(parameters.believed), np.random.default_rng(seed))
        theta = parameters.draw(v, parameters.nominal())
        return {parameters.names[i]: theta[:, i] for i in parameters.believed}

    def _variant(self, **changes: Any) -> "Problem":
        other = copy(self)
        vars(other).update(changes)
        other._compile()
        return other

    def with_parameters(self, parameters: Mapping[str, Any]) -> "Problem":
        """The same model and runs, with other values, sets or beliefs for some parameters, by name."""
        learnt = {name for found in self.diagnostics for name in found["parameters"]}
        if fixed := sorted(learnt & set(parameters)):
            raise InputError(
                f"{fixed[0]} was learnt from data, and cannot be replaced. Replace it before updating."
            )
        return self._variant(_overrides={**self._overrides, **parameters})

    def with_limit_state(self, limit_state: Any) -> "Problem":
        """The same model and runs, with another limit state."""
        return self._variant(limit_state=limit_state)

    def with_inputs(self, inputs: Mapping[str, Any]) -> "Problem":
        """The same model and runs, with some inputs described anew. What was learnt of the others stays."""
        for name in inputs.keys() - self.inputs.keys():
            raise InputError(f"There is no input '{name}'. {suggest(name, self.inputs)}")
        merged = {**self.inputs, **inputs}
        left = InputMap(merged, self.correlation).parameters.declared
        beliefs = [
            b
            for b, found in zip(self.map.parameters.joint, self.diagnostics, strict=True)
            if not any(
                self.parameters.index(name) in self.map.variables[changed].believed_or_set
                for name in found["parameters"]
                for changed in inputs
                if changed in self.map.variables
            )
        ]
        fresh = InputMap(inputs).parameters.joint
        return self._variant(
            inputs=merged,
            _beliefs=beliefs + fresh,
            data={name: rows for name, rows in self.data.items() if name not in inputs},
            _overrides={name: value for name, value in self._overrides.items() if name in left},
        )

    def with_model(self, model: Any) -> "Problem":
        """The same inputs and limit state, with another model."""
        return self._variant(model=_as_model(model))

    def believing(self, beliefs: Sequence[JointBelief], data: Mapping[str, Array]) -> "Problem":
        return self._variant(_beliefs=beliefs, data=dict(data))

    def point(self, x: Array) -> dict[str, Any]:
        """What the model is given at one point."""
        return {
            name: np.asarray(value).tolist()
            for name, value in self.map.keywords(x, self.model_inputs).items()
        }

    def locate(self, inputs: Inputs) -> Array | None:
        """A run's place in x, or None if it was made with other inputs or constants."""
        if inputs.keys() != set(self.model_inputs):
            return None
        x = self.map.family[0].copy()
        for name, value in inputs.items():
            if name in self.map.constants:
                if np.ndim(value) or not np.isclose(value, self.map.constants[name], rtol=1e-12, atol=0):
                    return None
            elif np.size(value) != len(x[self.map.variables[name].x]):
                return None
            else:
                x[self.map.variables[name].x] = value
        return x

    def components(self, responses: Mapping[str, Array], x: Array) -> list[Array]:
        """Each component of the limit state from the model's responses, with a `ModelError` applied."""
        inputs = self.map.keywords(x, list(self.inputs))
        if self.correction:
            name = self.correction.response or next(iter(responses))
            mean, std = self.correction.correct(responses[name], inputs)
            responses = {**responses, name: mean + std * x[:, -1]}
        return [component(responses, inputs) for component in self.limit.components]

    def combine(self, components: Sequence[Array], x: Array) -> Array:
        """The limit state from its components, with a plain model error added."""
        g = self.limit.combine(components)
        return g if self.model_error is None or self.correction else g + self.map.keywords(x, [ERROR])[ERROR]

    def evaluate(self, points: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """The model's responses at your own points, given as a column for each input; NaN where a run fails.

        The runs are kept and reused like any others.
        """
        self.bind()
        varying = [name for name in self.model_inputs if name in points or name not in self.map.constants]
        columns = {
            name: np.atleast_1d(np.asarray(points.get(name, []), dtype=float)).tolist() for name in varying
        }
        if len(lengths := {len(column) for column in columns.values()}) != 1 or 0 in lengths:
            raise InputError(f"Give equally many values of each of {', '.join(varying)}.")
        rows = [
            {
                name: columns[name][row] if name in columns else self.map.constants[name]
                for name in self.model_inputs
            }
            for row in range(lengths.pop())
        ]
        with running(self.model, len(rows) * (1 + self.model.retries)) as runner:
            return stack_responses(runner.run_all(rows, "direct"))

    def import_runs(self, path: str | Path) -> int:
        """Add the runs in a CSV or xlsx table to the model's own, and return how many were new.

        The columns are named like the inputs and responses; a bare result is called ``value``.
        """
        self.bind()
        runs = run_table.read(Path(path), self.model_inputs, self.map.constants, self.model.responses)
        known = {point_key(run.inputs) for run in self.model.runs() if not run.failed}
        known |= {point_key(run.inputs) + "failed" for run in self.model.runs()}
        fresh: dict[str, Run] = {point_key(run.inputs) + "failed" * run.failed: run for run in runs}
        new = [run for key, run in fresh.items() if key not in known]
        for responses in {tuple(run.responses) for run in new if run.responses}:
            self.check_responses(responses)
        self.model.store.add(self.model.fingerprint(), new)
        return len(new)

    def plot(self) -> Any:
        """A figure of the inputs; after `update`, of each parameter's prior and posterior."""
        from surrel.report.description import describe
        from surrel.report.inputs import plot_inputs

        return plot_inputs(describe(self))


def _as_model(model: Any) -> BaseModel:
    if isinstance(model, str):
        return Model(Expression(model), vectorized=True)
    return model if isinstance(model, BaseModel) else Model(model)
