import json
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.special import ndtr
from sklearn.linear_model import BayesianRidge

import surrel as sr
from surrel.results.base import Result
from tests.cases import coupon

INTERVAL, FUZZY, BELIEF = sr.Interval(220, 240), sr.Fuzzy(220, 230, 240), sr.Normal(230, 15)
METHODS = {
    "failure_probability": (220, {}, lambda r: r.pf, ndtr(-1.5)),
    "pbox_bounds": (INTERVAL, {}, lambda r: r.upper, ndtr(-1.5)),
    "fuzzy_probability": (FUZZY, {"levels": 2}, lambda r: r.lower[0], ndtr(-2.5)),
    "augmented_form": (sr.Fuzzy(229, 230, 231), {}, lambda r: r.upper[-1], ndtr(-2)),
    "hierarchical": (BELIEF, {"quantiles": [0.5]}, lambda r: r.quantile(0.5), ndtr(-2)),
    "single_loop": (BELIEF, {}, lambda r: r.pf, ndtr(-1.6)),
    "evidence_bounds": (
        sr.Evidence([(220, 230, 0.5), (230, 240, 0.5)]),
        {},
        lambda r: r.upper,
        ndtr([-1.5, -2]).mean(),
    ),
    "mpdem": (INTERVAL, {}, lambda r: r.cdf_bounds(30)[1], 0.5),
    "sensitivity": (INTERVAL, {}, lambda r: r.pinching["R.mean"]["share"], 1),
    "analyze": (INTERVAL, {"sensitivity": False}, lambda r: r["bounds"].lower, ndtr(-2.5)),
}


@pytest.mark.parametrize("surrogate", ["gp", "pce", "pck", BayesianRidge(), None], ids=str)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_with_every_surrogate(method, surrogate):
    mean, options, read, expected = METHODS[method]
    result = getattr(sr, method)(coupon(mean), surrogate=surrogate, **options)
    assert read(result) == pytest.approx(expected, rel=0.05)
    assert result.converged or (method, surrogate) == ("mpdem", None)  # 800 points do not resolve pf

    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    for copy in (Result.from_dict(stored), pickle.loads(pickle.dumps(result))):
        assert copy.to_dict() == stored and str(copy) == str(result) and np.isclose(read(copy), read(result))
    assert "<table>" in result._repr_html_()
    if surrogate == "gp":
        assert all(result.plot(kind).axes[0].has_data() for kind in ("result", "convergence", "surrogate"))
        pyplot.close("all")
