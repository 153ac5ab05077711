"""Whether data follow the distribution that was learnt from them.

At parameters drawn from the posterior, the data's CDF values are a uniform sample if the family is right.
So the Anderson-Darling test for a known distribution applies to each draw, with no table for each family.
"""

from copy import copy

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array, Rng, sobol_normal
from surrel.inputs.distributions.base import Distribution
from surrel.inputs.distributions.second_order import JointPosterior
from surrel.inputs.parameters import Parameters
from surrel.inputs.placed import Variable

# The test takes at most so many of the data. With more it would only find that no family is exactly true.
_DRAWS, _MOST_DATA = 64, 5000
# The statistic's own distribution comes from so many uniform samples. It hardly changes beyond this size.
_SIMULATIONS, _LARGEST_SIMULATED = 2000, 50
# A value that is as good as impossible must not make the statistic infinite.
_NEAREST_END = 1e-15


def p_value(
    variable: Variable, parameters: Parameters, posterior: JointPosterior, data: Array, rng: Rng
) -> float:
    """The median over the posterior of the chance that a right family would fit as badly."""
    assert isinstance(variable.law, Distribution)
    data = rng.choice(data, _MOST_DATA, replace=False) if len(data) > _MOST_DATA else data
    learnt = copy(parameters)
    learnt.joint = [posterior]
    values = variable.values(learnt.draw(sobol_normal(_DRAWS, len(learnt.with_prior), rng), learnt.nominal()))
    with np.errstate(all="ignore"):
        lower, upper = (
            ndtr(np.where(np.isfinite(end), variable.law.score(end, values), end)) for end in data.T
        )
    # A censored value or an interval is given a random place within its range.
    observed = _anderson_darling(lower + rng.random((_DRAWS, len(data))) * (upper - lower))
    if_right = _anderson_darling(rng.random((_SIMULATIONS, min(len(data), _LARGEST_SIMULATED))))
    return float((np.sum(if_right >= np.median(observed)) + 1) / (_SIMULATIONS + 1))


def _anderson_darling(uniform: Array) -> Array:
    """A² of each row."""
    n, rising = uniform.shape[1], np.sort(np.clip(uniform, _NEAREST_END, 1 - _NEAREST_END), axis=1)
    return -n - (np.log(rising) + np.log1p(-rising[:, ::-1])) @ (2 * np.arange(n) + 1) / n
