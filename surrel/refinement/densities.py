"""A response's conditional distribution given the epistemic values, and the p-box that follows from it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from surrel.arrays import Array, Rng, effective_size, sobol_normal
from surrel.errors import InputError, SolverError, suggest
from surrel.estimators.boxes import minimise_in_boxes, unit_starts
from surrel.estimators.pdem import mixing
from surrel.estimators.pdem.conditioning import Conditioned
from surrel.estimators.pdem.representative import representative_points
from surrel.inputs.space import Space
from surrel.refinement.events import Event
from surrel.refinement.predictor import Learned


class Augmented:
    """Parts a space into aleatory coordinates and epistemic values e: the sets, then the free p-boxes."""

    def __init__(self, space: Space) -> None:
        self.space, self.inputs, self.parameters = space, space.inputs, space.inputs.parameters
        self.sets = [i for i in self.parameters.sets if np.ptp(self.parameters.all[i].spec.cut())]
        self.boxes: list[Any] = [variable.law for variable in self.inputs.free]
        self.names = [self.parameters.names[i] for i in self.sets] + [
            variable.name for variable in self.inputs.free
        ]
        self.sliced = [variable.z.start for variable in self.inputs.free]
        self.aleatory = [c for c in range(self.inputs.z_size + len(space.integrated)) if c not in self.sliced]
        ranges = [self.parameters.all[i].spec.cut() for i in self.sets]
        ranges += [(box.slice(np.array(-3.5))[0], box.slice(np.array(3.5))[1]) for box in self.boxes]
        self.lower, self.upper = np.array(ranges, dtype=float).reshape(-1, 2).T
        """The range of the pseudo distribution."""

    def unit(self, e: Array) -> Array:
        return (e - self.lower) / (self.upper - self.lower)

    def theta(self, e: Array) -> Array:
        theta = np.tile(self.parameters.nominal(), (*e.shape[:-1], 1))
        theta[..., self.sets] = e[..., : len(self.sets)]
        return theta

    def physical(self, aleatory: Array, e: Array) -> Array:
        u = np.zeros((*aleatory.shape[:-1], self.space.dimension))
        u[..., self.aleatory] = aleatory
        x = self.space.physical(u, self.theta(e))
        x[..., [variable.x.start for variable in self.inputs.free]] = e[..., len(self.sets) :]
        return x

    def vector(self, theta: Mapping[str, float] | ArrayLike | None) -> Array:
        """Epistemic values by name or in order; those not named are nominal."""
        if theta is not None and not isinstance(theta, Mapping):
            if np.size(theta) != len(self.names):
                raise InputError(f"Give theta by name, or one value for each of {self.names}.")
            theta = dict(zip(self.names, np.ravel(theta), strict=True))
        e = np.r_[self.parameters.nominal()[self.sets], ((self.lower + self.upper) / 2)[len(self.sets) :]]
        for name, value in (theta or {}).items():
            if name not in self.names:
                raise InputError(f"There is no epistemic value '{name}'. {suggest(name, self.names)}")
            e[k := self.names.index(name)] = value
            if not -1e-9 <= self.unit(e)[k] <= 1 + 1e-9:
                raise InputError(f"{name} = {value} lies outside [{self.lower[k]:.6g}, {self.upper[k]:.6g}].")
        return e


class Family:
    """Weighted responses for any epistemic values. `analytical` maps a response to a frozen distribution."""

    size: int

    def __init__(self, augmented: Augmented, analytical: Callable[[Array], Any] | None) -> None:
        self.augmented, self.analytical = augmented, analytical

    def at(self, e: Array) -> tuple[Array, Array]:
        """Responses and weights, a row for each row of `e`."""
        raise NotImplementedError

    def sliced(self, sets: Array, sense: int) -> tuple[Array, Array]:
        """The least (+1) or greatest (−1) response of each point over a slice of all the free p-boxes."""
        raise NotImplementedError

    def cdf(self, y: Array, e: Array) -> Array:
        rows, step = [], max(500_000 // (self.size * max(self.augmented.inputs.x_size // 8, 1)), 1)
        for start in range(0, len(e), step):
            for values, weights in zip(*self.at(e[start : start + step]), strict=True):
                own = self.analytical and self.analytical(values).cdf(y[:, None]) @ weights
                rows.append(weighted_cdf(y, values, weights) if own is None else own)
        return np.clip(rows, 0, 1)

    def pdf(self, y: Array, e: Array) -> Array:
        (values,), (weights,) = self.at(e[None])
        if self.analytical:
            return np.maximum(self.analytical(values).pdf(y[:, None]) @ weights, 0)
        # Each point's Dirac mass is smoothed, and the points drawn in so that the variance stays.
        mean = weights @ values
        std = np.sqrt(max(weights @ (values - mean) ** 2, 0)) or 1e-9 * (abs(mean) or 1.0)
        width = min(0.8 * effective_size(np.abs(weights)) ** -0.25, 0.5)
        centres = mean + (values - mean) * np.sqrt(1 - width**2)
        rows = [
            np.exp(-0.5 * ((part[:, None] - centres) / (width * std)) ** 2) @ weights
            for part in np.array_split(y, len(y) // 256 + 1)
        ]
        return np.maximum(np.concatenate(rows), 0) / (width * std * np.sqrt(2 * np.pi))

    def thresholds(self, count: int) -> Array:
        """Values of y that cover the response under all epistemic values, out into both tails."""
        augmented = self.augmented
        unit = unit_starts(len(augmented.lower), 33)
        values = self.at(augmented.lower + unit * (augmented.upper - augmented.lower))[0]
        if self.analytical:
            some = values.ravel()[:: values.size // 500 + 1]
            values = self.analytical(some).ppf(ndtr(np.linspace(-4.5, 4.5, 91))[:, None])
        levels = np.quantile(values, np.linspace(0, 1, count // 2))
        pad = 0.01 * np.ptp(levels) or 1e-6 * (abs(levels[0]) or 1.0)
        return np.unique(np.r_[levels, np.linspace(levels[0] - pad, levels[-1] + pad, count // 2)])

    def _given_sets(self, y: Array, sets: Array, rough: bool) -> Array:
        """The lower and upper CDF (first axis) for each row of values of the sets."""
        boxes = self.augmented.boxes
        if not boxes:
            return np.broadcast_to(self.cdf(y, sets), (2, len(sets), len(y)))
        if len(boxes) > 1:
            return np.array(
                [[weighted_cdf(y, *self.sliced(row, sense)) for row in sets] for sense in (-1, 1)]
            )
        constrained = not rough and boxes[0].has_moments
        nodes = mixing.nodes_of(
            boxes[0], 2000 if self.size == 1 and not constrained else 100 if sets.shape[1] or rough else 300
        )
        mix = mixing.by_programme if constrained else mixing.by_slices
        found = [
            mix(boxes[0], nodes, self.cdf(y, np.c_[np.tile(row, (len(nodes), 1)), nodes])) for row in sets
        ]
        return np.swapaxes(found, 0, 1)

    def pbox(self, y: Array, alpha: float, rough: bool = False) -> tuple[Array, Array]:
        """The lower and upper CDF (first axis) at a membership level, and the sets' values that give each.

        A `rough` one ignores constraints on moments, and takes fewer values of a free p-box.
        """
        augmented = self.augmented
        lower, upper = (end[augmented.sets] for end in augmented.parameters.box(alpha))
        starts = unit_starts(len(lower), 5 if augmented.boxes else min(17 * len(lower) ** 2, 81))
        sets = np.unique(lower + starts * (upper - lower), axis=0)
        found = self._given_sets(y, sets, rough)
        if (
            len(lower) > 1 and (upper > lower).any() and not augmented.boxes
        ):  # a grid this coarse could miss an extreme
            polished = []
            for sign, envelope in ((1, found[0].min(axis=0)), (-1, found[1].max(axis=0))):
                for column in np.searchsorted(envelope, [0.02, 0.5, 0.98]).clip(0, len(y) - 1):
                    start = (sets[(sign * found[0][:, column]).argmin()] - lower) / np.where(
                        upper > lower, upper - lower, 1
                    )

                    def loss(trials: Array, sign: int = sign, at: Array = y[[column]]) -> Array:
                        return sign * self.cdf(at, trials[0]).T

                    polished.append(minimise_in_boxes(loss, lower[None], upper[None], start[None])[0][0])
            sets = np.vstack([sets, polished])
            found = np.concatenate([found, self._given_sets(y, np.array(polished), rough)], axis=1)
        bounds = np.maximum.accumulate(np.clip([found[0].min(axis=0), found[1].max(axis=0)], 0, 1), axis=1)
        return bounds, sets[[found[0].argmin(axis=0), found[1].argmax(axis=0)]]


def weighted_cdf(y: Array, values: Array, weights: Array) -> Array:
    order = np.argsort(values)
    cumulated = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(y, values[order], cumulated, left=0, right=1)


class OnSurrogate(Family):
    """The points need only cover the aleatory inputs: the surrogate repeats them for each e."""

    def __init__(
        self, augmented: Augmented, analytical: Any, predictor: Learned, points: tuple[Array, Array]
    ) -> None:
        super().__init__(augmented, analytical)
        self.predictor, (self.u, self.weights), self.size = predictor, points, len(points[0])

    @staticmethod
    def points(count: int, dimension: int, rng: Rng) -> tuple[Array, Array]:
        """Points of a wider normal distribution, which reach the tails, weighted back to the standard one."""
        unit, probabilities = representative_points(count, dimension, rng)
        spread = np.sqrt(1 + 2 / (dimension + 1))
        u = spread * ndtri(unit)
        weights = probabilities * np.exp(-0.5 * (1 - spread**-2) * (np.square(u).sum(axis=1) - dimension))
        return u, weights / weights.sum()

    def at(self, e: Array) -> tuple[Array, Array]:
        x = self.augmented.physical(self.u[None], e[:, None])
        values = self.predictor.value(x.reshape(-1, x.shape[-1])).reshape(len(e), -1)
        return values, np.broadcast_to(self.weights, values.shape)

    def sliced(self, sets: Array, sense: int) -> tuple[Array, Array]:
        space = self.augmented.space
        u, weights = self.points(max(self.size, 8192), space.dimension, np.random.default_rng(0))
        return Event(space, self.augmented.theta(sets), sense).values(self.predictor, u), weights


class OnModel(Family):
    """The paper's method: one set of points over the aleatory inputs and the pseudo distribution together."""

    def __init__(
        self, augmented: Augmented, analytical: Any, unit: Array, y: Array, probabilities: Array
    ) -> None:
        super().__init__(augmented, analytical)
        if len(y) < 8:
            raise SolverError(f"Only {len(y)} of the representative points gave a response.")
        self.conditioned, self.size = Conditioned(unit, y, probabilities / probabilities.sum()), len(y)

    def at(self, e: Array) -> tuple[Array, Array]:
        return self.conditioned(self.augmented.unit(e))

    def sliced(self, sets: Array, sense: int) -> tuple[Array, Array]:
        boxes, repeats = self.augmented.boxes, 8192 // self.size + 1
        z = sobol_normal(self.size * repeats, len(boxes), np.random.default_rng(0))
        ends = np.array([box.slice(z[:, k]) for k, box in enumerate(boxes)])
        lower, upper = (
            self.augmented.unit(np.c_[np.tile(sets, (len(z), 1)), ends[:, side].T]) for side in (0, 1)
        )
        standard = np.repeat(self.conditioned.standard, repeats)[:, None]
        starts = unit_starts(lower.shape[1], 9)
        least = minimise_in_boxes(
            lambda at: sense * self.conditioned.carried(at, standard), lower, upper, starts
        )[1]
        return sense * least, np.repeat(self.conditioned.probabilities, repeats) / repeats
