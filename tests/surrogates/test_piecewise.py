import numpy as np
import pytest
from scipy import stats

from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.piecewise.expectation_propagation import expectation_propagation
from surrel.surrogates.piecewise.pieces import Runs
from surrel.surrogates.piecewise.surrogate import Piecewise
from surrel.surrogates.scaling import Domain

SHAPES = {
    "the least of 3": lambda a, b: np.min([2 - a + 0.1 * b**2, 3 + 2 * b, 2 + a - b], axis=0),
    "the greatest of 2": lambda a, b: np.maximum(1 - a, 0.5 * a - b),
    "a jump": lambda a, b: 1 - a + 0.1 * b**2 - 2 * (a + b > 0.5),
}


def in_pieces(x, y):
    """The likeliest form, unless that is the plain process."""
    plain, *forms = GaussianProcess().forms(Domain(x, [], np.arange(x.shape[1]), anchor=0.0), step=0.0)
    fits = [plain.fit_from(None, x, y, True), *filter(None, (f.fit_from(None, x, y, True) for f in forms))]
    return best if (best := max(fits, key=lambda fit: fit.log_evidence_)) is not plain else None


def pieces_of(f, seed, runs=45):
    x = 1.5 * np.random.default_rng(seed).normal(size=(runs, 2))
    return in_pieces(x, f(*x.T))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_pieces_are_found_and_their_band_holds(shape, seed):
    pieces, at = pieces_of(SHAPES[shape], seed), np.random.default_rng(9).normal(size=(2000, 2))
    (low, mid, high), exact = pieces.band(at), SHAPES[shape](*at.T)
    assert pieces.kernel_.startswith(shape)
    assert np.all(low <= mid) and np.all(mid <= high)
    # Across a jump, the band claims only the side of 0.
    held = np.where(
        pieces.at_a_jump(at), np.where(exact > 0, high > 0, low <= 0), (low <= exact) & (exact <= high)
    )
    assert held.mean() > 0.98 and np.median(np.abs(mid - exact)) < 0.003 * exact.std()
    assert pieces.value(at) == pytest.approx(mid, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("f", [lambda a, b: np.sin(a) + a * b, lambda a, b: np.exp(a) - b, np.subtract])
def test_a_smooth_response_stays_whole(f, seed):
    assert pieces_of(f, seed) is None


def test_stand_ins_match_a_truncated_normal():
    covariance = np.array([[1.0, 0.6, -0.3], [0.6, 2.0, 0.2], [-0.3, 0.2, 0.5]])
    bounds, signs = np.array([0.5, 1.5, -0.4]), np.array([1, -1, 1])
    draws = stats.multivariate_normal(np.zeros(3), covariance).rvs(400_000, random_state=0)
    inside = draws[(signs * (draws - bounds) > 0).all(axis=1)]
    found = expectation_propagation(covariance, bounds, signs)
    posterior = np.linalg.inv(np.linalg.inv(covariance) + np.diag(found.precisions))
    assert np.exp(-found.cost) == pytest.approx(len(inside) / len(draws), rel=0.03)
    assert posterior @ (found.precisions * found.values) == pytest.approx(inside.mean(axis=0), abs=0.03)
    assert np.sqrt(posterior.diagonal()) == pytest.approx(inside.std(axis=0), rel=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_distant_groups_of_runs_on_one_surface_are_no_jump(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(110, 3))
    radii = np.r_[rng.uniform(0, 2, 14), rng.uniform(3.2, 4.4, 96)]
    x *= (radii / np.linalg.norm(x, axis=1))[:, None]
    pieces = in_pieces(x, (radii - 3.8) ** 2)
    assert pieces is None or "jump" not in pieces.kernel_


@pytest.mark.parametrize("seed", range(5))
def test_exact_planes_are_not_joined_in_a_way_that_their_runs_deny(seed):
    x = np.random.default_rng(seed).normal([2.8, 1], [0.5, 1.5], size=(100, 2))
    y = 3.6 - x[:, 0] - 0.5 * (x[:, 1] > 0) - 0.5 * (x[:, 1] > 1.5)
    pieces = in_pieces(x, y)
    assert pieces is None or np.quantile(np.abs(pieces.value(x) - y), 0.8) < 0.25


def test_a_slope_that_rests_on_one_run_stays_in_doubt():
    x = np.random.default_rng(0).normal(size=(10, 3)) * [1, 1, 0]
    x[-1, 2] = 2
    runs = Runs({False: x}, 1 + x @ [0.3, -0.2, 0.4])
    _, std = runs.piece(np.ones(10, dtype=bool)).cautious(1).mean_and_std({False: np.eye(3)})
    assert std[0] < 1e-3 < 0.1 < std[2]


def test_a_jump_that_later_runs_dissolve_is_one_piece():
    x = np.random.default_rng(0).normal(size=(40, 2))
    form = Piecewise(Domain(x, [], np.arange(2), anchor=0.0), step=0.0, jumps=True)
    jump = form.fit_from(None, x[:30], SHAPES["a jump"](*x[:30].T), True)
    jump.partition = jump.partition.relabelled((np.arange(30) == 0).astype(int))
    plane = form.fit_from(jump, x, 9 - x[:, 0], False)
    assert plane.kernel_ == "one smooth piece"
    assert plane.band(x + 0.1)[1] == pytest.approx(8.9 - x[:, 0], abs=1e-3)
