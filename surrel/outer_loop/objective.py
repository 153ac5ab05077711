"""The design variables, their cost, and the plain constraints among them."""

import re
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
from scipy.optimize import minimize

from surrel.arrays import Array, sobol
from surrel.errors import InputError, SurrelError, suggest
from surrel.models.model import keywords_of
from surrel.problem import Problem
from surrel.reading.expressions import Expression
from surrel.reading.text import spelling

# Designs at which the cost and the constraints are tried out and scaled.
_TRIALS = 256
# A saving is a share of the cost, but of no less than this share of its range: a cost may well be 0.
_LEAST_COST = 0.1
# A constraint may be broken by this share of its scatter, which is rounding.
_ROUNDING = 1e-9
_COMPARISON = re.compile(r"(<=|>=|≤|≥|<|>)")


class Objective:
    """A design is a point of the unit cube, with a coordinate for each variable."""

    def __init__(self, problem: Problem, cost: Any, constraints: Any) -> None:
        parameters = problem.map.parameters
        self.indices = [index for index, parameter in enumerate(parameters) if parameter.kind == "design"]
        if not self.indices:
            raise InputError(
                "Nothing is left to choose. Make an input or a parameter a Design(lower, upper)."
            )
        self.names = [parameters.names[index] for index in self.indices]
        self.lower, self.upper = (end[self.indices] for end in parameters.box())
        self._constants, specs = problem.map.constants, [parameters.all[i].spec for i in self.indices]
        self.catalogues = {k: np.array(spec.only) for k, spec in enumerate(specs) if spec.only}
        if cost is None and len(self.names) > 1:
            raise InputError(
                f'With several design variables, give a cost, such as "{" + ".join(self.names[:2])}".'
            )
        self._direction = 0
        self._cost = None if cost is None else self._function(cost, "cost")
        listed = [constraints] if isinstance(constraints, str) or callable(constraints) else constraints or []
        self._constraints = [
            self._function(part, "constraint") for each in listed for part in _as_margins(each)
        ]
        self._trials = trials = np.vstack(
            [np.full(len(self.names), 0.5), sobol(_TRIALS, len(self.names), np.random.default_rng(0))]
        )
        self._cost_range = (
            float(np.ptp(self._cost(self.values(trials)) if self._cost else self.values(trials))) or 1.0
        )
        self._scales = [float(np.std(f(self.values(trials)))) or 1.0 for f in self._constraints]
        self.start = trials[0] if self.catalogues else self._first_admissible(trials)

    def _function(self, stated: Any, role: str) -> Callable[[Array], Array]:
        """`X.mean` may also be written `X_mean`, or just `X` if no other variable belongs to that input."""
        owners = [name.partition(".")[0] for name in self.names]
        aliases = {owner: k for k, owner in enumerate(owners) if owners.count(owner) == 1}
        aliases |= {re.sub(r"\W", "_", name): k for k, name in enumerate(self.names)}
        if isinstance(stated, str):
            for name in sorted(self.names, key=len, reverse=True):
                stated = re.sub(rf"(?<![\w.]){re.escape(name)}(?![\w.])", re.sub(r"\W", "_", name), stated)
            stated = Expression(stated)
        if not callable(stated):
            raise InputError(
                f"A {role} is an expression or a function of the design variables; not {stated!r:.40}."
            )
        taken, needed, takes_any = keywords_of(stated)
        places = {spelling(name, taken): k for name, k in aliases.items() if spelling(name, taken) in taken}
        places |= {name: k for k, name in enumerate(self.names) if takes_any and k not in places.values()}
        constants = {name: value for name, value in self._constants.items() if name in taken}
        if unknown := [name for name in needed if name not in places and name not in constants]:
            raise InputError(
                f"The {role} uses '{unknown[0]}', which is no design variable or constant. "
                f"{suggest(unknown[0], self.names)}"
            )

        def function(rows: Array) -> Array:
            try:
                if isinstance(stated, Expression):
                    found = stated(**constants, **{name: rows[:, k] for name, k in places.items()})
                else:
                    found = [
                        stated(**constants, **{name: row[k] for name, k in places.items()})
                        for row in rows.tolist()
                    ]
            except SurrelError:
                raise
            except Exception as error:
                raise InputError(f"The {role} raised {error!r}.") from error
            found = np.asarray(found)
            if found.dtype.kind not in "fiu" or found.ndim > 1 or not np.isfinite(found).all():
                meaning = ", at least 0 where it holds," if role == "constraint" else ""
                raise InputError(
                    f"A {role} must be one finite number{meaning} for every design within the ranges."
                )
            return np.broadcast_to(found, len(rows)).astype(float)

        return function

    def _first_admissible(self, trials: Array) -> Array:
        def breach(unit: Array) -> float:
            return float(np.square(np.minimum(self.slacks(unit[None]), 0)).sum())

        best = trials[np.minimum(self.slacks(trials), 0).sum(axis=1).argmax()]
        if breach(best):
            best = minimize(breach, best, method="SLSQP", bounds=[(0, 1)] * len(best), tol=1e-20).x
        if breach(best) > _ROUNDING:
            raise InputError("No design within the ranges meets the constraints. Widen the ranges.")
        return best

    @property
    def needs_a_direction(self) -> bool:
        return self._cost is None and not self._direction

    def towards_failure(self, reserves_at_ends: Array) -> "Objective":
        """With no cost, the one variable is taken to be cheaper at its less safe end."""
        other = copy(self)
        other._direction = 1 if reserves_at_ends[0].min() <= reserves_at_ends[1].min() else -1
        return other

    def values(self, units: Array) -> Array:
        values = np.where(units == 1, self.upper, self.lower + units * (self.upper - self.lower))
        for k, sizes in self.catalogues.items():
            values[..., k] = sizes[np.abs(values[..., k, None] - sizes).argmin(axis=-1)]
        return values

    def unit_of(self, unit: Array) -> Array:
        """The same design, with each size at its place in its range."""
        return (self.values(unit) - self.lower) / (self.upper - self.lower)

    def with_sizes(self, sizes: dict[int, float]) -> "Objective":
        other = copy(self)
        other.catalogues = {k: np.array([size]) for k, size in sizes.items()}
        other.start = other._first_admissible(self._trials)
        return other

    def named(self, unit: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values(unit).tolist(), strict=True))

    def placed(self, theta: Array, units: Array) -> Array:
        """θ with each of these designs in it."""
        found = np.tile(theta, (*units.shape[:-1], 1))
        found[..., self.indices] = self.values(units)
        return found

    def cost(self, units: Array) -> Array:
        return self._cost(self.values(units)) if self._cost else self._direction * self.values(units)[:, 0]

    def reported_cost(self, unit: Array) -> float:
        """With no cost, the variable's own value."""
        return float(self.cost(unit[None])[0] if self._cost else self.values(unit)[0])

    def scaled_cost(self, units: Array) -> Array:
        return self.cost(units) / self._cost_range

    def saving(self, before: Array, after: Array) -> float:
        old, new = self.cost(np.array([before, after]))
        return float((old - new) / max(abs(old), _LEAST_COST * self._cost_range))

    def slacks(self, units: Array) -> Array:
        """A column for each constraint, at least 0 where it holds."""
        columns = [
            f(self.values(units)) / scale for f, scale in zip(self._constraints, self._scales, strict=True)
        ]
        return np.column_stack([np.zeros((len(units), 0)), *columns])

    def admissible(self, unit: Array, fallback: Array) -> Array:
        """An optimiser may end just outside a constraint. This is the nearest point found that is inside."""
        for size in np.geomspace(1e-10, 1e-3, 8):
            if self.slacks(unit[None]).min(initial=0) >= 0:
                break
            nearby = np.clip(unit + size * (2 * sobol(64, len(unit), np.random.default_rng(0)) - 1), 0, 1)
            least = self.slacks(nearby).min(axis=1)
            unit = nearby[least.argmax()] if least.max() >= 0 else unit
        return unit if self.slacks(unit[None]).min(initial=0) > -1e-4 else fallback


def _as_margins(constraint: Any) -> Sequence[Any]:
    """A comparison, or a chain of them, as expressions that are at least 0 where it holds."""
    if not isinstance(constraint, str):
        return [constraint]
    if re.search(r"(?<![<>])=", constraint):
        raise InputError(
            f"The constraint '{constraint[:60]}' is an equation. Use it to remove a variable, with Given."
        )
    parts = _COMPARISON.split(constraint)
    sides = zip(parts[::2], parts[1::2], parts[2::2], strict=False)
    return [f"({a}) - ({b})" if sign[0] in ">≥" else f"({b}) - ({a})" for a, sign, b in sides] or [constraint]
