import numpy as np
import pytest
from scipy import stats

import surrel as sr
from surrel.surrogates.piecewise.choice import in_pieces
from surrel.surrogates.piecewise.expectation_propagation import expectation_propagation

SHAPES = {
    "the least of 3": lambda a, b: np.min([2 - a + 0.1 * b**2, 3 + 2 * b, 2 + a - b], axis=0),
    "the greatest of 2": lambda a, b: np.maximum(1 - a, 0.5 * a - b),
    "a jump": lambda a, b: 1 - a + 0.1 * b**2 - 2 * (a + b > 0.5),
}


def pieces_of(f, seed, runs=45):
    x = 1.5 * np.random.default_rng(seed).normal(size=(runs, 2))
    return in_pieces(sr.GaussianProcess(warp=True, anchor=0.0).fit(x, f(*x.T)), None, search=True)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", SHAPES)
def test_pieces_are_found_and_their_band_holds(shape, seed):
    pieces, at = pieces_of(SHAPES[shape], seed), np.random.default_rng(9).normal(size=(2000, 2))
    (low, mid, high), exact = pieces.band(at), SHAPES[shape](*at.T)
    assert pieces.kernel_.startswith(shape)
    assert np.all(low <= mid) and np.all(mid <= high)
    assert np.mean((low <= exact) & (exact <= high)) > 0.95
    assert np.median(np.abs(mid - exact)) < 1e-3
    assert pieces.warp_.inverse(pieces.latent(at, False)[0]) == pytest.approx(mid, abs=1e-6)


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
    pieces = in_pieces(sr.GaussianProcess(warp=True, anchor=0.0).fit(x, (radii - 3.8) ** 2), None, True)
    assert pieces is None or "jump" not in pieces.kernel_
