"""The surrogate for damage that runs away, against the laws that made the runs."""

import numpy as np
import pytest

from surrel.emulation.outliers import Runaway
from surrel.surrogates.piecewise.surrogate import features
from surrel.surrogates.runaway import RunawayDamage, _Fit, _Law
from surrel.surrogates.scaling import Domain


def paris(x, power=0.75):
    start, rate, age = x.T
    return np.maximum(start**-power - rate * age, 1e-9) ** (-1 / power)


def paris_in_a_plate(x):
    """The crack grows faster as the ligament shrinks, so that no power of its depth is linear in age."""
    depth, rate, age = x.T
    for _ in range(400):
        depth = np.minimum(depth + rate * age / 300 * (depth * (1 + depth / 60)) ** 1.75, 60)
    return depth


LAWS = {
    "unbounded": paris,
    "capped": lambda x: np.minimum(paris(x, 0.5), 60),
    "another law": paris_in_a_plate,
}


def structures(count, seed):
    rng = np.random.default_rng(seed)
    return np.c_[np.exp(rng.normal([0, -0.5], [0.5, 0.6], (count, 2))), rng.uniform(0.05, 1.5, count)]


def band_of(g, seed, at):
    x = structures(45, seed)
    runaway = Runaway.of(g(x), len(x))
    surrogate = RunawayDamage(Domain(structures(2000, 99), [0, 1, 2], np.arange(3), 0.0), runaway.pole)
    return runaway.inverse(np.array(surrogate.fit_from(None, x, runaway.forward(g(x)), True).band(at)))


@pytest.mark.parametrize(("law", "seed"), [(law, seed) for seed, law in enumerate(LAWS)])
def test_few_runs_tell_which_structures_fail_and_the_band_holds(law, seed):
    def g(x):
        return 20 - LAWS[law](x)

    at = structures(4000, 9)
    (low, mid, high), fails = band_of(g, seed, at), g(at) <= 0
    assert 0.1 < fails.mean() < 0.5
    assert np.mean((mid <= 0) != fails) < 0.05 * fails.mean()
    assert np.mean(np.where(fails, low > 0, high <= 0)) < 0.005 * fails.mean()
    assert np.mean((low <= 0) & (high > 0)) < 0.3 * fails.mean()


def test_a_search_that_strays_to_a_wild_law_does_not_find_it_likely():
    """Newton's method does not settle there. Such a fit once won, and pf came out twenty times too high."""
    x = structures(40, 0)
    x[:2, 0] = 1e-5
    y = 20 - paris(x)
    runaway, kept = Runaway.of(y, len(y)), y > -1e6
    domain = Domain(structures(2000, 99), [0, 1, 2], np.arange(3), 0.0)
    z, t = features(domain, x[kept])[True], runaway.forward(y[kept]) / runaway.pole
    true, wild = _Law(0.75, 2.5e-5, 1e-5, 1e-3, 3, 3e-4), _Law(6.1, 2.5e-5, 5.4, 5.4, 8.3, 1.4e-3)
    costs = [_Fit.of(wild, True, z, t, np.full(len(t), start)).cost for start in (-500, -50, 0, 50, 500)]
    assert min(costs) > _Fit.of(true, True, z, t, np.zeros(len(t))).cost


def test_the_unit_of_the_damage_changes_nothing():
    at = structures(500, 9)
    small, large = (
        band_of(lambda x, unit=unit: unit * (20 - paris(x)), 0, at)[1] / unit for unit in (1e-3, 1e3)
    )
    assert np.mean((small <= 0) == (large <= 0)) > 0.995
    assert np.median(np.abs(small - large)) < 1e-3
