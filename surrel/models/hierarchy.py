"""Models of the same responses at rising cost: several different ones, or one at several mesh sizes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from surrel import limits
from surrel.errors import InputError, SolverError
from surrel.inputs.sets.uncertain import is_number
from surrel.models.model import BaseModel, Model
from surrel.reading.expressions import Expression

# The working mesh costs at most this share of the finest, so that all its runs cost about as much as two.
_WORKING_SHARE = 1 / 8


@dataclass(frozen=True)
class Level:
    model: BaseModel
    label: str
    mesh: Mapping[str, float] = field(default_factory=dict)
    """The mesh size, under the name by which the model takes it."""


class Hierarchy:
    """The `levels` rise in cost. The loop's surrogate is that of the `main` one, which the others inform."""

    levels: list[Level]
    main: int

    def __init__(self, count: int, costs: Sequence[float] | None, max_cost: float | None) -> None:
        if costs is not None and not (_are_positive(costs) and len(costs) == count):
            raise InputError(f"costs must be a list of {count} numbers above 0, not {costs!r:.60}.")
        if max_cost is not None and not (is_number(max_cost) and max_cost >= 0):
            raise InputError(f"max_cost must be a number of at least 0, not {max_cost!r:.60}.")
        self.costs = None if costs is None else [float(cost) for cost in costs]
        self.max_cost = max_cost

    def _check_costs(self, remedy: str) -> None:
        if self.costs and any(cheap > dear for cheap, dear in pairwise(self.costs)):
            raise InputError(f"The costs fall, as in {self.costs}. {remedy}")
        if not self.costs and not all(level.model.is_live for level in self.levels):
            raise InputError("Give costs: the time of a run by hand cannot be measured.")


class Fidelities(Hierarchy):
    """Cheap models beside an expensive one, as the model. The answer is about the last.

    The loop learns how each differs from the cheaper ones, and runs whichever removes most error for its
    cost. A cheap model that does not help is dropped. Missed modes of failure are sought on the last.

    Parameters
    ----------
    models : list
        Two or more models of the same responses, the cheapest first: functions, expressions, `Model`,
        `ExternalSolver`, `DakotaDriver` or `ByHand`. A cheap one may ignore some inputs. Each keeps its own
        runs.
    costs : list of float, optional
        That of one run of each, in any unit. By default, their measured seconds.
    max_cost : float, optional
        The most that one analysis may spend, in that unit.

    Attributes
    ----------
    models : list
        As given, with functions and expressions wrapped in a `Model`.

    References
    ----------
    Kennedy and O'Hagan (2000), Predicting the output from a complex computer code when fast approximations
    are available.

    Examples
    --------
    >>> import surrel as sr
    >>> models = sr.Fidelities(["R - S", "R - S - S**2 / 200"], costs=[1, 20])
    >>> result = sr.failure_probability(sr.Problem({"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}, models))
    >>> round(result.beta, 1), len(result.calls_by_model)
    (2.5, 2)
    """

    def __init__(
        self, models: Sequence[Any], costs: Sequence[float] | None = None, *, max_cost: float | None = None
    ) -> None:
        if not isinstance(models, list | tuple) or not 2 <= len(models) <= limits.MODELS:
            raise InputError(f"Fidelities takes a list of 2 to {limits.MODELS} models, the cheapest first.")
        super().__init__(len(models), costs, max_cost)
        self.models = [as_model(model) for model in models]
        if len({*map(id, self.models)}) < len(models):
            raise InputError(
                "Fidelities has the same model twice. For one model at several sizes, use Meshes."
            )
        by_hand = [model.store.folder for model in self.models if not model.is_live]
        if len(set(by_hand)) < len(by_hand):
            raise InputError("Give each model that is run by hand a store of its own.")
        self.levels = [Level(model, f"model {number}") for number, model in enumerate(self.models, 1)]
        self.main = len(models) - 1
        for rank, model in enumerate(self.models[::-1]):
            model.rank = rank
        self._check_costs("List the cheapest model first: the answer is about the last.")


class Meshes(Hierarchy):
    """A model that takes its mesh size, as the model. The answer is for a size of 0.

    Most runs are made on one working mesh. Mesh studies, where and as fine as they pay, carry its response
    to h = 0. The doubt about that is a part of the interval.

    Parameters
    ----------
    model : function, str, Model, ExternalSolver, DakotaDriver or ByHand
        It takes the size beside the problem's inputs.
    name : str
        The argument or placeholder by which it takes the size. It is none of the problem's inputs.
    sizes : list of float
        Three or more element sizes or time steps, in any order. They shrink as the mesh is refined.
    costs : list of float, optional
        That of one run at each size, in any unit. By default, the measured seconds.
    max_cost : float, optional
        The most that one analysis may spend, in that unit.

    Attributes
    ----------
    sizes : list of float
        The coarsest first, as in a result's `calls_by_model`.

    References
    ----------
    Tuo, Wu and Yu (2014), Surrogate modeling of computer experiments with different mesh densities.

    Examples
    --------
    >>> import surrel as sr
    >>> meshes = sr.Meshes("R - S * (1 - h**2)", "h", [0.4, 0.2, 0.1, 0.05], costs=[1, 4, 16, 64])
    >>> result = sr.failure_probability(sr.Problem({"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}, meshes))
    >>> round(result.beta, 1)
    2.8
    """

    def __init__(
        self,
        model: Any,
        name: str,
        sizes: Sequence[float],
        costs: Sequence[float] | None = None,
        *,
        max_cost: float | None = None,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError('Meshes needs the name by which the model takes its mesh size, such as "h".')
        if not _are_positive(sizes) or not 3 <= len(set(sizes)) == len(sizes) <= limits.MODELS:
            raise InputError(f"Meshes takes 3 to {limits.MODELS} different sizes above 0, not {sizes!r:.60}.")
        super().__init__(len(sizes), costs, max_cost)
        self.model, self.name, order = as_model(model), name, np.argsort(np.negative(sizes))
        self.sizes = [np.asarray(sizes[place]).item() for place in order]
        self.costs = self.costs and [self.costs[place] for place in order]
        self.levels = [Level(self.model, f"{name} = {size:g}", {name: size}) for size in self.sizes]
        self._check_costs("A size is that of an element, and not their number: the least must cost most.")
        # Measured times would choose another working mesh from one start to the next.
        weights = np.array(self.costs or self.likely_costs)
        self.main = max(int(np.sum(weights <= _WORKING_SHARE * weights[-1])) - 1, 0)

    @property
    def likely_costs(self) -> list[float]:
        """Until they are measured: as the number of elements in a plane."""
        return [size**-2.0 for size in self.sizes]


@contextmanager
def about(hierarchy: Hierarchy | None, level: int) -> Iterator[None]:
    """An error of a cheaper model says so, or it would be sought in the last."""
    try:
        yield
    except SolverError as error:
        if isinstance(hierarchy, Fidelities) and level != hierarchy.main:
            label = hierarchy.levels[level].label
            error.args = (f"With {label} of the Fidelities (mend it, or take it out): {error}",)
        raise


def as_model(model: Any) -> BaseModel:
    if isinstance(model, Hierarchy):
        raise InputError("Fidelities and Meshes cannot stand inside one another. Give plain models.")
    if isinstance(model, str):
        return Model(Expression(model), vectorized=True)
    return model if isinstance(model, BaseModel) else Model(model)


def _are_positive(values: Any) -> bool:
    is_list = isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim == 1)
    return is_list and all(is_number(value) and 0 < value < np.inf for value in values)
