"""Limit states: formulas of responses and inputs, alone or combined into systems."""

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel import limits
from surrel.arrays import Array
from surrel.errors import InputError, SolverError, SurrelError, suggest
from surrel.models.model import keywords_of
from surrel.models.run import UNNAMED
from surrel.models.stacking import is_ragged
from surrel.reading.expressions import Expression
from surrel.reading.text import spelling

# A function is taken to work on whole arrays if it gives the same on so many points as one by one.
_TRIAL_ROWS = 64


class NotOneNumber(SolverError):
    """With the `shape` that the limit state had, the `responses` that gave it, and the `calls` so far."""

    shape: tuple[int, ...]
    responses: Mapping[str, Array]
    calls = 0
    models: dict[str, Any] | None = None


class System:
    combine: np.ufunc

    def __init__(self, *components: Any) -> None:
        listed = len(components) == 1 and isinstance(components[0], list | tuple)
        self.components = tuple(components[0]) if listed else components

    def __repr__(self) -> str:
        shown = (getattr(component, "__name__", None) or repr(component) for component in self.components)
        return f"{type(self).__name__}({', '.join(shown)})"


class Series(System):
    """A limit state that fails when any of its components does, like a chain.

    Each component gets a surrogate of its own, which needs far fewer runs than one of their minimum.

    Parameters
    ----------
    *components : str, function, Series or Parallel
        Limit states of the responses and inputs, one by one or in a list.

    Attributes
    ----------
    components : tuple
        As given.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = {"a": sr.Normal(0, 1), "b": sr.Normal(0, 1)}
    >>> problem = sr.Problem(inputs, lambda a, b: {"u": a, "v": b}, sr.Series("1 - u", "1 - v"))
    >>> round(sr.failure_probability(problem).pf, 1)
    0.3
    """

    combine = np.minimum


class Parallel(System):
    """A limit state that fails only when all of its components do, like a redundant structure.

    Parameters
    ----------
    *components : str, function, Series or Parallel
        Limit states of the responses and inputs, one by one or in a list.

    Attributes
    ----------
    components : tuple
        As given.

    Examples
    --------
    >>> import surrel as sr
    >>> inputs = {"a": sr.Normal(0, 1), "b": sr.Normal(0, 1)}
    >>> problem = sr.Problem(inputs, lambda a, b: {"u": a, "v": b}, sr.Parallel("0 - u", "0 - v"))
    >>> round(sr.failure_probability(problem).pf, 2)
    0.25
    """

    combine = np.maximum


EXTREMES: dict[str, Callable[[Array], Array]] = {
    "absmax": lambda histories: np.abs(histories).max(axis=1),
    "max": lambda histories: histories.max(axis=1),
    "min": lambda histories: histories.min(axis=1),
}


@dataclass(frozen=True)
class ExtremeOf:
    """A response, by default the only one; or if it proves to be a history, one of its `EXTREMES`."""

    response: str | None
    extreme: str


class Component:
    """One formula; without one, the model's only response."""

    role = "limit state"

    def __init__(self, formula: str | Callable[..., Any] | ExtremeOf | None) -> None:
        self._extreme = formula.extreme if isinstance(formula, ExtremeOf) else None
        formula = formula.response if isinstance(formula, ExtremeOf) else formula
        if formula is not None and not isinstance(formula, str) and not callable(formula):
            raise InputError(
                f"A limit state is an expression, a function, a Series or a Parallel; not {formula!r}."
            )
        self.formula = Expression(formula) if isinstance(formula, str) else formula
        self.names, self.required, self.takes_any = (
            keywords_of(self.formula) if self.formula else ([], [], False)
        )
        self.label = (
            formula if isinstance(formula, str) else getattr(formula, "__name__", "the model's result")
        )
        self._vectorises: bool | None = True if isinstance(formula, str) else None

    def check(self, responses: Sequence[str], inputs: Sequence[str]) -> None:
        if self.formula is None and len(responses) > 1:
            raise SolverError(
                f"The model has the responses {', '.join(responses)}. Give a limit_state that uses them."
            )
        if missing := self.missing(responses, inputs):
            name = missing[0]
            raise SolverError(
                f"The {self.role} uses '{name}', which is neither an input nor a response. "
                f"{suggest(name, [*responses, *inputs])}"
            )

    def missing(self, responses: Sequence[str], inputs: Sequence[str]) -> list[str]:
        known = {spelling(name, self.names) for name in (*responses, *inputs)}
        unknown = [name for name in self.required if name not in known]
        # A bare number has no name of its own, so the limit state may call it what it likes.
        if list(responses) == [UNNAMED] and len(unknown) == 1 and UNNAMED not in self.names:
            return []
        return unknown

    def takes(self, name: str) -> bool:
        return self.takes_any or spelling(name, self.names) in self.names

    def uses(self, response: str, responses: Collection[str]) -> bool:
        return len(responses) == 1 or self.takes(response)

    def __call__(self, responses: Mapping[str, Array], inputs: Mapping[str, Any]) -> Array:
        rows = len(next(iter(responses.values())))
        if any(is_ragged(y) and self.uses(name, responses) for name, y in responses.items()):
            return np.concatenate([self(_row(responses, i), _row(inputs, i)) for i in range(rows)])
        if self.formula is None:
            (result,) = responses.values()
        else:
            known = {spelling(name, self.names): value for name, value in {**inputs, **responses}.items()}
            values = known if self.takes_any else {name: known[name] for name in self.names if name in known}
            result = self._evaluate(
                values | {n: responses[UNNAMED] for n in self.required if n not in known}, rows
            )
        if self._extreme and np.ndim(result) > 1:
            result = EXTREMES[self._extreme](result.reshape(rows, -1))
        if np.shape(result) != (rows,):
            error = NotOneNumber(
                f"The {self.role} ({self.label}) has the shape {np.shape(result)[1:]} at each point, but "
                "must be one number. Return a number or a dict of named responses, and reduce a history, "
                "as in max(abs(u)); for its evolving density, use mpdem. If it runs over a life, give the "
                "Time its steps."
            )
            error.shape, error.responses = np.shape(result)[1:], responses
            raise error
        return result

    def _evaluate(self, values: Mapping[str, Any], rows: int) -> Array:
        assert self.formula
        if self._vectorises is None and rows > _TRIAL_ROWS:
            self._vectorises = self._agrees_on_arrays(
                {k: v[:_TRIAL_ROWS] if np.ndim(v) else v for k, v in values.items()}
            )
        if not self._vectorises:
            return self._row_by_row(values, rows)
        with np.errstate(all="ignore"):
            try:
                result = np.asarray(self.formula(**values), dtype=float)
            except ValueError:
                if isinstance(self.formula, Expression):
                    raise
                return self._row_by_row(values, rows)
        return np.full(rows, result) if result.ndim == 0 else result

    def _row_by_row(self, values: Mapping[str, Any], rows: int) -> Array:
        assert self.formula
        try:
            each = [
                self.formula(**{k: v[i] if np.ndim(v) else v for k, v in values.items()}) for i in range(rows)
            ]
        except SurrelError:
            raise
        except Exception as error:
            raise SolverError(
                f"The {self.role} ({self.label}) raised {error!r}. The runs are kept."
            ) from error
        if each and (each[0] is None or isinstance(each[0], bool | np.bool_)):
            raise SolverError(
                f"The limit state returned {each[0]}. Return a number that is at most 0 at failure."
            )
        return np.array(each, dtype=float)

    def _agrees_on_arrays(self, values: Mapping[str, Any]) -> bool:
        assert self.formula
        single = self._row_by_row(values, _TRIAL_ROWS)
        try:
            together = self.formula(**values)
            return np.shape(together) == single.shape and np.allclose(
                together, single, 1e-12, 0, equal_nan=True
            )
        except Exception:
            return False


class Watched(Component):
    """A formula that gets a surrogate beside the limit state's, and has no part in failure."""

    role = "inspection"

    def __init__(self, formula: str | Callable[..., Any], limit: "LimitState") -> None:
        super().__init__(formula)
        self._names_for_a_bare_number = {UNNAMED, *(name for each in limit.components for name in each.names)}

    def missing(self, responses: Sequence[str], inputs: Sequence[str]) -> list[str]:
        """A misspelt input must not pass for the model's number."""
        known = {spelling(name, self.names) for name in (*responses, *inputs)}
        known |= self._names_for_a_bare_number if list(responses) == [UNNAMED] else set()
        return super().missing(responses, inputs) or [name for name in self.required if name not in known]


def _row(columns: Mapping[str, Any], index: int) -> dict[str, Any]:
    """One point, still as a column."""
    return {name: np.asarray(y[index])[None] if np.ndim(y) else y for name, y in columns.items()}


class LimitState:
    """The components of a limit state, and the way in which they combine."""

    def __init__(self, spec: Any) -> None:
        self.components: list[Component] = []
        self.has_corners = False
        """Whether some failures take several components at once."""
        self._tree = self._read(spec, 0)
        self.places = [*range(len(self.components))]
        """Those of its components among all that have surrogates."""
        self.label = repr(spec) if isinstance(spec, System) else self.components[0].label

    def _read(self, spec: Any, depth: int) -> Any:
        if not isinstance(spec, System):
            self.components.append(Component(spec))
            return len(self.components) - 1
        if not spec.components or depth > limits.NESTING:
            raise InputError(f"A system needs at least one component, nested at most {limits.NESTING} deep.")
        self.has_corners |= isinstance(spec, Parallel) and len(spec.components) > 1
        return spec.combine, [self._read(component, depth + 1) for component in spec.components]

    def used(self, responses: Mapping[str, Array]) -> dict[str, Array]:
        """Those of the responses that any component takes."""
        return {
            name: y for name, y in responses.items() if any(c.uses(name, responses) for c in self.components)
        }

    def watching(self, formulas: Sequence[Any]) -> "LimitState":
        other = copy(self)
        other.components = [*self.components, *(Watched(formula, self) for formula in formulas)]
        other.places = [*range(len(other.components))]
        return other

    def only(self, watched: int | None) -> "LimitState":
        """One of the watched formulas in place of the limit state; or the limit state without any."""
        other, count = copy(self), sum(not isinstance(each, Watched) for each in self.components)
        other.places = [*range(count)] if watched is None else [count + watched]
        other.components = [self.components[place] for place in other.places]
        other._tree = self._tree if watched is None else 0
        return other

    def of_branch(self, branch: int) -> "LimitState":
        other = copy(self)
        other._tree = self._tree[1][branch]
        return other

    def of_component(self, component: int) -> "LimitState":
        other = copy(self)
        other._tree = component
        return other

    def combine(self, values: Sequence[Array], tree: Any = None) -> Array:
        tree = self._tree if tree is None else tree
        if isinstance(tree, int):
            return values[tree]
        return tree[0].reduce([self.combine(values, branch) for branch in tree[1]])
