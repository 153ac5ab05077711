"""A problem as the numerics see it: from a point x to the model's inputs, and from its responses to g."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np

from surrel.arrays import Array, resample, sobol_normal
from surrel.errors import InputError, SolverError, suggest
from surrel.inputs.calibration import Calibration
from surrel.inputs.dependence.copulas import Copula
from surrel.inputs.dependence.scores import Correlation
from surrel.inputs.distributions.families import Normal
from surrel.inputs.distributions.second_order import Epistemic, JointPosterior
from surrel.inputs.input_map import InputMap
from surrel.inputs.observations import Paired
from surrel.inputs.space import Space
from surrel.models.hierarchy import Hierarchy, about, as_model
from surrel.models.model import BaseModel
from surrel.models.run import LONG_ARRAY, Inputs
from surrel.models.stacking import stack
from surrel.problem.limit_state import ExtremeOf, LimitState
from surrel.surrogates.model_error import DiscretisationError, ModelError, ModelFormError, SurrogateError

MODEL_ERROR = "model_error"
"""The name of the further input, the last column of x, that carries a model error."""

# A posterior this many prior standard deviations out was hardly thought possible.
_PRIOR_CONFLICT = 3
# Shares of a field's variance: modes that hold less than the first get a note, and than the second a doubt.
_VARIANCE_TO_NOTE, _VARIANCE_TO_DOUBT = 0.99, 0.95
# Values of fields that are held at once.
_FIELD_VALUES_AT_ONCE = 4_000_000


class Formulation:
    """Checks that the parts fit together, and holds what follows from them."""

    map: InputMap
    limit: LimitState
    correction: ModelError | None
    notes: list[str]
    doubts: list[str]
    """Notes that keep every result from counting as converged."""
    model_inputs: list[str]
    model_columns: Array
    """The columns of x that the model takes."""
    surrogate_columns: Array
    """The same, with the age if the model returns its whole history."""
    limit_inputs: list[str]
    """The inputs that the limit state or the model error takes."""
    limit_only: list[str]
    """The inputs that only the limit state uses."""
    unused: list[str]

    def __init__(
        self,
        inputs: Mapping[str, Any],
        model: Any,
        limit_state: Any,
        correlation: Correlation | None,
        model_error: Any,
        copulas: Sequence[Copula] = (),
        characteristic: Mapping[str, float] | None = None,
    ) -> None:
        self.inputs, self.limit_state = dict(inputs), limit_state
        self._take(model)
        self.correlation, self.model_error = dict(correlation or {}), model_error
        self.copulas, self.characteristic = list(copulas), dict(characteristic or {})
        self.calibrations: list[Calibration] = []
        self.data: dict[str, Array] = {}
        self.paired: list[Paired] = []
        self._pairing_notes: list[str] = []
        self._overrides: dict[str, Any] = {}
        self._posteriors: Sequence[JointPosterior] | None = None
        self._error_is_epistemic = self._is_searched = False
        self._used_outside_the_test: list[str] | None = None
        self._compile()

    def _take(self, model: Any) -> None:
        self.hierarchy = model if isinstance(model, Hierarchy) else None
        self.model = self.hierarchy.levels[-1].model if self.hierarchy else as_model(model)
        self.mesh = self.hierarchy.levels[-1].mesh if self.hierarchy else {}
        """What the model is given beside the inputs."""
        self._level = -1

    def at_level(self, level: int) -> Self:
        """With that one of several models or meshes. Its surrogates are of the same outputs as the last's."""
        if not self.hierarchy:
            return self
        other = copy(self)
        other._level = level
        other._narrow_to_the_level()
        return other

    def _narrow_to_the_level(self) -> None:
        if self.hierarchy:
            level, of_the_last = (
                self.hierarchy.levels[self._level],
                self.map.columns(self._inputs_by_level[-1]),
            )
            self.model, self.mesh, self.model_inputs = (
                level.model,
                level.mesh,
                self._inputs_by_level[self._level],
            )
            self.model_columns = self.map.columns(self.model_inputs)
            ignored = np.setdiff1d(of_the_last, self.model_columns)
            self.surrogate_columns = np.setdiff1d(self._surrogate_columns_of_the_last, ignored)

    def _compile(self) -> None:
        self.notes, self.doubts = [], []
        self.correction = self._correction()
        auxiliary = Normal(0, 1) if self.correction else self.model_error
        if self._error_is_epistemic:
            auxiliary = Epistemic(auxiliary)
        everything = self.inputs if auxiliary is None else {**self.inputs, MODEL_ERROR: auxiliary}
        self.map = InputMap(
            everything, self.correlation, self._overrides, self._posteriors, self.copulas, self.calibrations
        )
        self.limit = LimitState(self.limit_state)
        if self.correction:
            self._complete_the_correction(self.correction)
        self.notes += [*self.map.warnings, *self.map.dependence.notes]
        self._note_truncation()
        self._note_posteriors()
        is_system = len(self.limit.components) > 1 and self._used_outside_the_test is None
        if self.model_error is not None and not self.correction and is_system:
            raise InputError(
                "A system has no single limit state to add model_error to. Make the error an input."
            )
        self.bind()

    def _note_truncation(self) -> None:
        for name, variable in self.map.variables.items():
            if variable.field and (kept := variable.field.expansion.variance_kept) < _VARIANCE_TO_NOTE:
                (self.doubts if kept < _VARIANCE_TO_DOUBT else self.notes).append(
                    f"The {variable.field.terms} modes of the field '{name}' hold {kept:.1%} of its "
                    "variance, and are scaled up to all of it. That makes the field too smooth: pf is too "
                    "low if the weakest point governs, and too high if an average does. Give it more terms, "
                    "or fewer points."
                )

    def _note_posteriors(self) -> None:
        self.notes += self._pairing_notes
        for calibration in self.calibrations:
            self.notes += calibration.warnings
            self.doubts += calibration.doubts
        for joint in self.map.parameters.joint:
            found, about = joint.diagnostics, f"The posterior of {', '.join(joint.names)}"
            learnt = {self.parameters.index(name) for name in joint.names}
            measured = [v.name for v in self.map.variables.values() if learnt & set(v.parameter_indices)]
            self.notes += joint.warnings(f"The data on {' and '.join(measured) or joint.names[0]}")
            if not found["converged"]:
                self.doubts.append(
                    f"{about} did not converge; see the problem's diagnostics. Tighten the priors."
                )
            if found.get("prior_conflict", 0) > _PRIOR_CONFLICT:
                self.notes.append(
                    f"{about} lies {found['prior_conflict']:.1f} prior standard deviations out: "
                    "data and prior conflict."
                )

    def _correction(self) -> ModelError | None:
        """The model error, if it corrects a response and is not simply added to the limit state."""
        match self.model_error:
            case ModelError() as error:
                pass
            case DiscretisationError() as term:
                error = ModelError(discretisation=term)
            case SurrogateError() as term:
                error = ModelError(surrogate=term)
            case ModelFormError() as term:
                error = ModelError(model_form=term)
            case _:
                return None
        if unknown := [name for term in error.terms for name in term.points if name not in self.inputs]:
            raise InputError(
                f"The model error depends on '{unknown[0]}', which is no input. "
                f"{suggest(unknown[0], self.inputs)}"
            )
        if error.surrogate and error.surrogate.surrogate != getattr(self.model, "f", None):
            self.notes.append(
                "The validated surrogate is not this problem's model, so its error is left out; "
                "the error of surrel's own surrogate is in the interval."
            )
            error = copy(error)
            error.surrogate = None
        return error

    def _complete_the_correction(self, error: ModelError) -> None:
        if (term := error.surrogate) and (omitted := term.omitted):
            if unknown := [name for name in omitted if name not in self.inputs]:
                raise InputError(f"The validated surrogate takes '{unknown[0]}', which is no input.")
            self.correction = error = copy(error)
            completed = partial(term.surrogate, **self.map.keywords(self.map.nominal_point(), omitted))
            error.surrogate = SurrogateError(term.points, term.values, completed, term.multiplicative)
            if varying := [name for name in omitted if name not in self.map.constants]:
                self.notes.append(f"The validation runs are taken to have the nominal {', '.join(varying)}.")
        self.notes += [text for term in error.terms for text in term.warnings]

    @property
    def parameters(self) -> list[str]:
        """The names of the uncertain parameters θ."""
        return self.map.parameters.names

    @property
    def diagnostics(self) -> list[dict[str, Any]]:
        """How each posterior was found, and whether that converged."""
        updated = [{"parameters": joint.names, **joint.diagnostics} for joint in self.map.parameters.joint]
        return updated + [{"parameters": list(each.labels), **each.diagnostics} for each in self.calibrations]

    @property
    def calibrated_from(self) -> frozenset[str]:
        """The inputs and parameters on whose priors a calibration rests."""
        return frozenset().union(*(each.involved for each in self.calibrations))

    def characteristic_values(self, theta: Array) -> dict[str, float]:
        """Those that were stated, and the fractiles by which distributions were."""
        found = {}
        for name, variable in self.map.variables.items():
            if "fractile" in variable.slots and not variable.parents:
                found[name] = float(variable.slots["fractile"].at(theta))
            elif (value := _characteristic(variable.law)) is not None:
                found[name] = value
        found |= self.characteristic
        variables = self.map.variables
        return {
            label: value
            for name, value in found.items()
            if name in variables
            for label in variables[name].labels
        }

    def of_branch(self, branch: int) -> Self:
        """The same, but its limit state is that member of its outermost system."""
        other = copy(self)
        other.limit = self.limit.of_branch(branch)
        return other

    def watching(self, formulas: Sequence[Any], is_searched: bool) -> Self:
        """The same, with surrogates for these formulas of the responses too."""
        other = copy(self)
        other.limit, other._is_searched = self.limit.watching(formulas), is_searched
        other.bind()
        return other

    def only(self, watched: int | None) -> Self:
        """With one of those as its limit state; or with none of them."""
        other = copy(self)
        other.limit = self.limit.only(watched)
        other.model_error = self.model_error if watched is None or self.correction else None
        return other

    def without_error_of_the_limit_state(self) -> Self:
        """For a question about a response, to which such an error does not belong."""
        other = copy(self)
        if self.model_error is not None and not self.correction:
            other.model_error, other._error_is_epistemic = None, False
            other._compile()
        return other

    def about(self, name: str) -> dict[str, str]:
        """An input's unit and description, as far as they were given."""
        stated = {key: getattr(self.inputs[name], key, "") for key in ("unit", "description")}
        return {key: str(text) for key, text in stated.items() if text}

    @property
    def units(self) -> dict[str, str]:
        """Of each input; empty where none was given."""
        return {name: self.about(name).get("unit", "") for name in self.inputs}

    def sample_parameters(self, n: int = 4096, seed: int = 0) -> dict[str, Array]:
        """Joint draws of the parameters that have a distribution; after `update`, from the posterior.

        Parameters
        ----------
        n : int, default 4096
            The number of draws.
        seed : int, default 0
            The only source of randomness.

        Returns
        -------
        dict
            An array of draws for each parameter's name.
        """
        parameters = self.map.parameters
        v = sobol_normal(n, len(parameters.with_prior), np.random.default_rng(seed))
        if parameters.calibrated.is_approximate:
            v = v[resample(parameters.correction(v), n)]
        theta = parameters.draw(v, parameters.nominal())
        return {parameters.names[i]: theta[:, i] for i in parameters.with_prior}

    def sample(self, n: int = 4096, seed: int = 0) -> dict[str, Array]:
        """Joint draws of the inputs that vary, as the model would get them. It makes no run.

        Parameters with a distribution are drawn too, and sets are at their peaks or middles.

        Parameters
        ----------
        n : int, default 4096
            The number of draws.
        seed : int, default 0
            The only source of randomness.

        Returns
        -------
        dict
            An array for each input's name, with a row for each draw.
        """
        names = [name for name in self.inputs if name in self.map.variables]
        return self.columns_as_given(Space(self.map).sample(n, np.random.default_rng(seed)), names)

    def columns_as_given(self, x: Array, names: Sequence[str]) -> dict[str, Any]:
        """Rows of x as a column for each of these inputs, with records by their labels."""
        found = self.map.keywords(x, names)
        if (suite := self.map.suite) and suite.name in found:
            found[suite.name] = np.array(suite.records.labels)[np.rint(found[suite.name]).astype(int)]
        return found

    def bind(self) -> None:
        """Match the inputs with the model, whose decks may have changed since the last analysis."""
        names, components = list(self.inputs), self.limit.components
        used = {name for name in names if any(component.takes(name) for component in components)}
        used -= self._hand_over_the_records()
        parents = [name for variable in self.map.variables.values() for name in variable.parents]
        age = [self.map.timeline.age.name] if self.map.timeline else []  # the loads may be all that needs it
        elsewhere = {*used, *parents, *age, *self.map.folded, *(self._used_outside_the_test or ())}
        self.model_inputs = self._accepted(names, elsewhere)
        self.model_columns = self.map.columns(self.model_inputs)
        in_history = age if self.history_ages is not None else []
        if set(in_history) & self.map.with_ancestors(self.model_inputs):
            raise InputError(
                f"'{age[0]}' has steps, which are for a model that returns its whole history. This one "
                "takes the age, so leave them out."
            )
        self.surrogate_columns = self.map.columns([*self.model_inputs, *in_history])
        corrected_over = (
            [name for term in self.correction.terms for name in term.points] if self.correction else []
        )
        self.limit_inputs = [name for name in names if name in used or name in corrected_over]
        self.limit_only = [
            name for name in names if name in used and name not in (*self.model_inputs, *in_history)
        ]
        needed = self.map.with_ancestors({*used, *age, *self.model_inputs, MODEL_ERROR})
        is_test = self._used_outside_the_test is not None
        self.unused = [name for name in self.map.variables if name not in needed and not is_test]
        for level, model in enumerate(self.models):
            if model.responses is not None:
                with about(self.hierarchy, level):
                    self.check_responses(model.responses)
        self._surrogate_columns_of_the_last = self.surrogate_columns
        self._narrow_to_the_level()

    def _hand_over_the_records(self) -> set[str]:
        """To the models, which alone can use them. Returns that input's name."""
        suite = self.map.suite
        for model in self.models:
            model.take_records((suite.name, suite.records) if suite else None)
        terms = self.correction.terms if self.correction else []
        named = {
            *(n for each in self.limit.components for n in each.names),
            *(n for t in terms for n in t.points),
        }
        if suite and suite.name in named:
            raise InputError(
                f"Only the model can use the records '{suite.name}'. Let it return what the limit state "
                "needs of each."
            )
        return {suite.name} if suite else set()

    @property
    def models(self) -> list[BaseModel]:
        """The cheapest first."""
        return (
            [*dict.fromkeys(level.model for level in self.hierarchy.levels)]
            if self.hierarchy
            else [self.model]
        )

    def record_among(self, columns: Array) -> int | None:
        """The place among these columns of x of the one that says which record it is."""
        suite = self.map.suite
        return columns.tolist().index(suite.x.start) if suite and suite.x.start in columns else None

    def _accepted(self, names: list[str], elsewhere: set[str]) -> list[str]:
        """The inputs that the model takes. Cheaper ones may take fewer, or further constants."""
        if not self.hierarchy:
            return self.model.accepts(names, elsewhere)
        *cheaper, last = self.hierarchy.levels
        if last.mesh:
            (size,) = last.mesh
            if size in names:
                raise InputError(f"Meshes chooses the size '{size}'. Take it out of the inputs.")
            if size not in (taken := last.model.accepts([*names, size], {*elsewhere, size})):
                raise InputError(f"The model does not take '{size}', which Meshes names as its mesh size.")
            self._inputs_by_level = [[name for name in taken if name != size]] * (len(cheaper) + 1)
            return self._inputs_by_level[-1]
        by_level = [level.model.accepts(names, names) for level in cheaper]
        taken = last.model.accepts(names, elsewhere.union(*by_level))
        for level, own in zip(cheaper, by_level, strict=True):
            if extra := [name for name in own if name in self.map.variables and name not in taken]:
                raise InputError(
                    f"Of the Fidelities, {level.label} takes '{extra[0]}', but the last does not. List the "
                    "model whose answer you want last, and let it take every input that varies."
                )
        self._inputs_by_level = [*by_level, taken]
        return taken

    def check_responses(self, responses: Sequence[str]) -> None:
        """Refuse a limit state or model error that these responses of the model cannot serve."""
        for component in self.limit.components:
            component.check(responses, list(self.inputs))
        if not self.correction:
            return
        named = self.correction.response
        if named not in responses and (named or len(responses) > 1):
            raise SolverError(f"Name the response that the model error corrects. {suggest(named, responses)}")

    def point(self, x: Array) -> dict[str, Any]:
        """What the model is given at one point."""
        values = self.map.keywords(x, self.model_inputs)
        return {**{name: self.as_given(name, value) for name, value in values.items()}, **self.mesh}

    def as_given(self, name: str, value: Any) -> Any:
        """One input at one point as plain numbers, of which discrete ones are as the user wrote them."""
        if np.size(value) > LONG_ARRAY:
            return np.asarray(value, dtype=float)
        if (variable := self.map.variables.get(name)) and variable is self.map.suite:
            return variable.records.label_at(value)
        if variable and variable.support:
            return variable.support.as_written(variable.support.nearest(np.asarray(value)).tolist())
        return np.asarray(value).tolist()

    @property
    def needs_responses(self) -> bool:
        """Whether a model error, a chance of detection, or inputs that the model never sees, act after it."""
        return bool(self.correction or self._is_searched or set(self.limit_only) & set(self.map.variables))

    def as_run(self, x: Array) -> Array:
        """Rows of x as `locate` has them: with the inputs that the model does not take at their medians."""
        placed = np.tile(self.map.pooled_median, (len(x), 1))
        placed[:, self.surrogate_columns] = x[:, self.surrogate_columns]
        return placed

    def locate(self, inputs: Inputs) -> Array | None:
        """A run's place in x, or None if it was made with other inputs or constants."""
        if inputs.keys() != {*self.model_inputs, *self.mesh}:
            return None
        x, constants = self.map.pooled_median.copy(), {**self.map.constants, **self.mesh}
        for name, value in inputs.items():
            if name in constants:
                if (
                    np.ndim(value)
                    or isinstance(value, str)
                    or not np.isclose(value, constants[name], rtol=1e-12, atol=0)
                ):
                    return None
                continue
            variable = self.map.variables[name]
            if variable is self.map.suite and (value := variable.records.place_of(value)) is None:
                return None
            if isinstance(value, str):  # a record, when this input was one
                return None
            if isinstance(value, float) and not variable.is_array:  # the usual case, quickly
                x[variable.x.start] = value
                continue
            columns = variable.field.traced(value) if variable.field else value
            if columns is None or np.size(columns) != len(x[variable.x]):
                return None
            x[variable.x] = columns
        return x

    def chunks(self, count: int, names: Sequence[str]) -> list[slice]:
        """Stretches of so many points, in each of which the fields among these inputs fit in memory."""
        values = sum(v.field.size for name, v in self.map.variables.items() if v.field and name in names)
        step = max(_FIELD_VALUES_AT_ONCE // values, 1) if values else max(count, 1)
        return [slice(start, start + step) for start in range(0, max(count, 1), step)]

    def components(self, responses: Mapping[str, Array], x: Array) -> list[Array]:
        """Each component of the limit state from the model's responses, with a `ModelError` applied."""
        if len(chunks := self.chunks(len(x), self.limit_inputs)) > 1:
            parts = [self.components({n: y[rows] for n, y in responses.items()}, x[rows]) for rows in chunks]
            return [np.concatenate(each) for each in zip(*parts, strict=True)]
        inputs, responses = self.map.keywords(x, self.limit_inputs), self.at_their_ages(responses, x)
        if self.correction:
            name = self.correction.response or next(iter(responses))
            responses = {**responses, name: self.with_model_error(name, responses[name], x)}
        return [component(responses, inputs) for component in self.limit.components]

    @property
    def history_ages(self) -> Array | None:
        """Those of the values in each response, if the model returns its whole history."""
        timeline = self.map.timeline
        return timeline.time.history_ages if timeline and timeline.time.steps is not None else None

    def at_their_ages(self, responses: Mapping[str, Array], x: Array) -> Mapping[str, Array]:
        """Any histories among the responses, each at the age of its row of x."""
        if not self.map.timeline or (ages := self.history_ages) is None:
            return responses
        place = np.interp(x[:, self.map.timeline.age.x.start], ages, np.arange(len(ages)))
        before, rows = np.minimum(place.astype(int), len(ages) - 2), np.arange(len(x))

        def between(y: Array) -> Array:
            return ((before + 1 - place) * y[rows, before].T + (place - before) * y[rows, before + 1].T).T

        return {name: between(y) if y.shape[1:2] == ages.shape else y for name, y in responses.items()}

    def with_model_error(self, name: str, y: Array, x: Array) -> Array:
        """A response at these points, as the model error has it. All steps of a history err together."""
        if self.correction and self.correction.response in (None, name):
            if y.dtype == object:  # of different lengths
                return stack(
                    [
                        self.with_model_error(name, own[None], at[None])[0]
                        for own, at in zip(y, x, strict=True)
                    ]
                )
            mean, std = self.correction.correct(y.T, self.map.keywords(x, self.limit_inputs))
            return (mean + std * x[:, -1]).T
        is_of_the_response = self.limit_state is None or isinstance(self.limit_state, ExtremeOf)
        if self.model_error is None or self.correction or not is_of_the_response or y.dtype == object:
            return y
        return (y.T + self.map.keywords(x, [MODEL_ERROR])[MODEL_ERROR]).T

    def combine(self, components: Sequence[Array], x: Array) -> Array:
        """The limit state from its components, with a plain model error added."""
        g = self.limit.combine(components)
        if self.model_error is None or self.correction:
            return g
        return g + self.map.keywords(x, [MODEL_ERROR])[MODEL_ERROR]


def _characteristic(law: Any) -> float | None:
    """The maximum over many years, or a truncation, keeps that of the distribution inside it."""
    return (
        None
        if law is None
        else getattr(law, "characteristic", None) or _characteristic(getattr(law, "dist", None))
    )
