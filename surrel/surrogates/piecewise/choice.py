"""Whether pieces explain the runs better than a single Gaussian process."""

import numpy as np

from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.piecewise.partition import JUMP, LEAST, Partition, extended, suggestions
from surrel.surrogates.piecewise.pieces import Runs
from surrel.surrogates.piecewise.surrogate import Jumping, Kinked, Piecewise, features
from surrel.surrogates.warp import Warp

# Beyond these, each piece needs too many runs to fix its plane, or the search takes too long.
_MOST_INPUTS, _MOST_RUNS = 12, 300
# Log odds by which pieces must beat one process.
_CONVINCING = 6.0
# With steps this coarse, in outputs scaled to [−1, 1], even a single piece is worth its inequalities. It may
# trail the process by these log odds, as only the piece pays for its priors.
_COARSE, _HANDICAP = 0.003, 18.0


def in_pieces(process: GaussianProcess, earlier: Piecewise | None, search: bool) -> Piecewise | None:
    """Pieces that beat the fitted process, sought near `earlier` ones and, with `search`, afresh."""
    x, y = process.x_train_, process.y_train_
    n, d = x.shape
    scale = Warp.around(y, process.anchor)
    step = process.step / scale.half_range
    # Two planes need 2d + 2 runs and a few to check them; a process that fits exactly cannot be beaten.
    search = search and n >= 2 * d + 6 and process.loo_error_ > 1e-6
    if d > _MOST_INPUTS or n > _MOST_RUNS or not (earlier or search or step > _COARSE):
        return None
    runs = Runs(features(process, x), scale.scaled(y), step)
    found = suggestions(runs, np.random.default_rng(n)) if search else []
    if earlier:
        labels = np.array([earlier.labels.get(bytes(row), -1) for row in x])
        found.append(extended(runs, earlier.partition.sense, labels))
    whole = Partition(runs, LEAST, np.zeros(n, dtype=int))
    best = whole if step > _COARSE and whole.cost < process.cost_ + _HANDICAP else None
    least = min(process.cost_, whole.cost) - _CONVINCING
    for partition in sorted(found, key=lambda partition: partition.cost):
        # One exact plane could pay for a piece that fits nothing, and whose band would swamp pf.
        if not all(piece.is_smooth for piece in partition.pieces):
            continue
        if partition.cost < least and partition.is_distinct and partition.total_cost < least:
            if partition.sense == JUMP and not partition.classifier.is_a_border:
                continue
            best, least = partition, partition.total_cost
    return (Jumping if best.sense == JUMP else Kinked)(process, best) if best else None
