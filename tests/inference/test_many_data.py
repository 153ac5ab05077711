import numpy as np
import pytest
from scipy import stats

import surrel as sr
from surrel.inference.likelihood import Tally


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "law", [stats.lognorm(0.4, scale=40), stats.weibull_min(3, scale=40), stats.gumbel_r(40, 5)]
)
def test_a_tally_keeps_the_likelihood_of_all_the_data(law, seed):
    rng = np.random.default_rng(seed)
    x = np.r_[law.rvs(45_000, random_state=rng), rng.normal(95, 1, 5000)]
    data = np.c_[x, x + rng.choice([0, 0, 0.5, np.inf], len(x))]

    def log_likelihood(rows, counts):
        lower, upper = rows.T
        return counts @ np.log(np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper)))

    tally = Tally.of(data)
    assert len(tally.rows) < 600
    assert log_likelihood(*tally) == pytest.approx(log_likelihood(data, np.ones(len(x))), abs=0.05)


def test_a_fit_to_many_data_has_the_exact_posterior():
    x = np.random.default_rng(0).normal(40, 4, 50_000)
    mean = sr.Problem({"x": sr.fit(x, "normal")}, "x").sample_parameters(4096)["x.mean"]
    assert mean.mean() == pytest.approx(x.mean(), abs=1e-3)
    assert mean.std() == pytest.approx(x.std() / len(x) ** 0.5, rel=0.03)
