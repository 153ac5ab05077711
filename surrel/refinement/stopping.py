"""When the surrogate is good enough: the share of `tol` that is left to each estimate's surrogate error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from surrel.probability.estimates import CurveEstimate, Estimate, Probability
from surrel.refinement.question import Answer

# Estimates that are tracked between full evaluations. They are spread from the worst to the best, and
# those in between improve with them.
_MOST_TRACKED = 4


def surrogate_width(probability: Probability, floor: float = 0.0) -> float:
    """The surrogate error on a scale from 0 to 1, which stays finite where the value is 0."""
    down, up = probability.surrogate
    if probability.relative((down, up)) == 0:
        return 0.0
    scale = max(probability.value, floor)
    return max(down / (scale or 1.0), up / (scale + up))


@dataclass(frozen=True)
class TrackedEstimate:
    """An estimate that is refined until the width of its surrogate error is down to `allowed`."""

    name: str
    estimate: Estimate
    allowed: float
    floor: float
    """Its error is taken relative to at least this."""

    @property
    def excess(self) -> float:
        """Above 1 while it needs more runs."""
        return surrogate_width(self.estimate.probability, self.floor) / self.allowed


@dataclass(frozen=True)
class TrackedCurve:
    estimate: CurveEstimate
    allowed: float

    @property
    def excess(self) -> float:
        return self.estimate.error / self.allowed


def curves_to_track(answer: Answer[Any], goal: float) -> list[TrackedCurve]:
    wanting = [quantity for quantity in answer.quantities if quantity.probability.error > goal]
    return [TrackedCurve(q.curve, _allowed_width(q.probability, goal)) for q in wanting if q.curve]


def estimates_to_track(answer: Answer[Any], goal: float) -> list[TrackedEstimate]:
    """A few of the estimates behind the quantities whose relative error is above `goal`."""
    wanting = []
    for quantity in answer.quantities:
        probability = quantity.probability
        if probability.error <= goal:
            continue
        allowed = _allowed_width(probability, goal)
        for estimate in quantity.contributing_estimates:
            # A contender for a maximum needs only to be shown smaller, not to be known well itself.
            floor = probability.value if estimate.value < probability.value / 2 else 0.0
            share = surrogate_width(estimate.probability, floor) / (surrogate_width(probability) or 1e-9)
            wanting.append(TrackedEstimate(quantity.name, estimate, float(allowed * max(share, 1)), floor))
    wanting.sort(key=lambda tracked: -tracked.excess)
    if wanting and wanting[0].excess > 1:
        wanting = [tracked for tracked in wanting if tracked.excess > 1]
    places = np.linspace(0, len(wanting) - 1, min(len(wanting), _MOST_TRACKED))
    return [wanting[place] for place in np.unique(places.round().astype(int))]


def _allowed_width(probability: Probability, goal: float) -> float:
    """What the other errors leave of `goal`, but at least half of it: runs cannot make up for them."""
    parts = probability.parts()
    for_random_errors = max(goal - parts["unknown"] - parts["inherent"], 0)
    room = for_random_errors**2 - min(parts["sampling"], goal / 2) ** 2
    relative = np.sqrt(max(room, goal**2 / 4))
    return relative / (1 + relative)
