"""The search for a mode of failure that no run has shown. Its power asks for no trust in the surrogate.

Flat modes are imagined in all directions, each just likely enough to matter. A run that lies beyond one, and
did not fail, rules it out. The share that is ruled out is the power of the search. A corner, with every input
far out, lies beyond about one mode in six however many inputs there are, though no single input is extreme.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from surrel.arrays import Array, Rng
from surrel.emulation.predictors import SurrogatePredictor
from surrel.limits import NEGLIGIBLE
from surrel.probability.estimates import Estimate
from surrel.probability.events import Event

# A mode matters if it has this share of pf. Where pf is negligible, modes of the second pf are imagined too.
SHARE_THAT_MATTERS, _EVERYDAY_PF = 0.1, 1e-4
# Modes of each size, which tell the power to about 1%; and as many candidates for a run.
_MODES = 512
# A run that fails rules nothing out, and has to be followed up. So it should be safe by so many deviations.
_CAUTION = 1.5
# The difference from a cheaper model is learnt from few runs, none far out. There its band is too narrow.
_GUIDED_WIDENING = 3


@dataclass(frozen=True)
class Surroundings:
    """Points about an event's centre: its scores u, then a side, ±1, for each of the `sets` and slices."""

    event: Event
    predictor: SurrogatePredictor
    sets: list[int]

    @property
    def width(self) -> int:
        return self.event.space.dimension + len(self.sets) + len(self.event.space.inputs.free)

    def physical(self, points: Array) -> Array:
        inputs, d = self.event.space.inputs, self.event.space.dimension
        u, sides, slices = np.split(points, [d, d + len(self.sets)], axis=1)
        lower, upper = (end[self.sets] for end in inputs.parameters.box())
        theta = np.tile(self.event.theta, (len(u), 1))
        theta[:, self.sets] = np.select([sides < 0, sides > 0], [lower, upper], theta[:, self.sets])
        x = self.event.space.physical(u, theta)
        if inputs.free:
            x[:, [v.x.start for v in inputs.free]] = np.where(slices > 0, *inputs.slices(u)[::-1])
        return self.predictor.problem.as_run(x)

    def change(self, steps: Array) -> Array:
        """Of the model's standardised inputs, across the centre by each step."""
        return np.subtract(*(self.predictor.scaling(self.physical(side * steps)) for side in (1, -1)))


@dataclass(frozen=True)
class FlatModes:
    """Each fails beyond a plane in the model's standardised inputs, with about the probability `pf`."""

    around: Surroundings
    normals: Array
    towards: Array
    """The direction of each mode's design point."""
    across: Array
    """A typical step along its plane."""
    pf: float

    @property
    def beta(self) -> float:
        return max(float(-ndtri(self.pf)), 1.0)

    @cached_property
    def _offsets(self) -> Array:
        design_points = self.around.predictor.scaling(self.around.physical(self.beta * self.towards))
        return np.einsum("ij,ij->i", self.normals, design_points) - 1e-9

    @cached_property
    def unknown(self) -> Array:
        """Those whose typical failure, 1/β beyond the plane, is no part of the known failure region."""
        event, depth = self.around.event, self.beta + 1 / self.beta
        typical = self.around.physical(depth * self.towards + self.across)
        return event.shifted(event.own(self.around.predictor).value(typical)) > 0

    def hold(self, x: Array) -> Array:
        """Whether each mode (a row) holds each point (a column)."""
        return self.normals @ self.around.predictor.scaling(x).T >= self._offsets[:, None]

    def allowed(self, pending: Array) -> Array:
        """The unknown ones that no run rules out, if the pending runs turn out safe."""
        predictor = self.around.predictor
        safe = predictor.training.x[self.around.event.at_runs(predictor, predictor.training) > 0]
        return self.unknown & ~self.hold(np.vstack([safe, pending])).any(axis=1)

    def power(self, pending: Array) -> float:
        return float(1 - self.allowed(pending).sum() / max(self.unknown.sum(), 1))


def imagined_modes(
    estimate: Estimate, outermost: Sequence[Estimate], predictor: SurrogatePredictor, rng: Rng | None = None
) -> list[FlatModes]:
    """Modes as likely as the estimate, and modes that just matter to it; without `rng`, always the same.

    The greatest estimate may be beaten anywhere in the sets. What is chosen or swept stays as it is.
    """
    parameters, d = predictor.problem.map.parameters, estimate.event.space.dimension
    alike, rng = _MODES // 2 if rng else 0, rng or np.random.default_rng(0)
    sets = [i for i in parameters.sets if i not in parameters.chosen and estimate is outermost[0]]
    around, shape = Surroundings(estimate.event, predictor, sets), (_MODES, len(predictor.scaling.columns))
    pfs = (
        estimate.value if estimate.value > NEGLIGIBLE else _EVERYDAY_PF,
        max(SHARE_THAT_MATTERS * estimate.value, NEGLIGIBLE),
    )
    # From modes in which all inputs take an equal part to modes that hang on one.
    normals = rng.normal(size=shape) * rng.exponential(size=shape) ** rng.uniform(0, 2, (_MODES, 1))
    if (record := predictor.problem.record_among(predictor.scaling.columns)) is not None:
        normals[:, record] = 0  # the modes are those that the records share
    # Loads harm and strengths help in most modes. Runs are chosen with that in mind, but not judged by it.
    known = around.change(np.pad(estimate.boundary.u.mean(axis=0), (0, around.width - d))[None])
    normals[:alike] = np.where(known, np.copysign(normals[:alike], known), normals[:alike])
    towards = normals @ around.change(-ndtri(pfs[1]) * np.eye(around.width)).T
    towards /= np.linalg.norm(towards[:, :d], axis=1, keepdims=True).clip(1e-100)
    across = np.zeros_like(towards)
    across[:, :d] = rng.normal(size=(_MODES, d))
    across[:, :d] -= np.einsum("ij,ij->i", across, towards)[:, None] * towards[:, :d]
    return [FlatModes(around, normals, towards, across, pf) for pf in pfs]


def exploring_points(
    modes: Sequence[FlatModes], pending: Array, reach: float, rng: Rng
) -> tuple[Array, Array]:
    """Candidates, from the allowed modes' design points out to corners; and the share each may rule out.

    `reach` is the share of the full distance to which an input may go.
    """
    least, allowed = modes[-1], [each.allowed(pending) for each in modes]
    if not allowed[-1].any():
        return pending[:0], np.zeros(0)
    around, d = least.around, least.around.event.space.dimension
    towards = least.towards[allowed[-1]]
    rows = rng.integers(len(towards), size=_MODES)
    # A little past the modes, so that a corner is beyond one that hangs on a single input.
    limit = reach * (1 + SHARE_THAT_MATTERS / 2) * least.beta
    lengths = np.geomspace(modes[0].beta, 4 * limit * np.sqrt(d), _MODES)[:, None]
    turned = towards[rows, :d] + rng.normal(size=(_MODES, d)) * rng.random((_MODES, 1)) / np.sqrt(d)
    x = around.physical(np.c_[np.clip(lengths * turned, -limit, limit), towards[rows, d:]])
    if suite := around.event.space.inputs.suite:
        x[:, suite.x.start] = rng.integers(len(suite.records.labels), size=len(x))
    shares = [
        each.hold(x)[left].sum(axis=0) / max(each.unknown.sum(), 1)
        for each, left in zip(modes, allowed, strict=True)
    ]
    is_guided = any(fit.guide for fit in around.predictor.fits)
    margins = around.event.band(around.predictor, x).u / (_GUIDED_WIDENING if is_guided else 1)
    return x, np.mean(shares, axis=0) * ndtr(margins - _CAUTION)
