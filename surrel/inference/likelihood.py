"""The likelihood of point, interval and censored data (Nannapaneni and Mahadevan, 2016, equation 2)."""

import numpy as np

from surrel.arrays import Array
from surrel.inputs.variable import Distribution, Values, between


def log_likelihood(law: Distribution, values: Values, data: Array) -> Array:
    """For parameter `values` whose last axis has length 1."""
    rows, counts = np.unique(data, axis=0, return_counts=True)
    exact, total = rows[:, 0] == rows[:, 1], np.zeros(())
    with np.errstate(all="ignore"):
        if exact.any():
            total = total + law.log_density(rows[exact, 0], values) @ counts[exact]
        if not exact.all():
            lower, upper = (np.where(np.isfinite(end), law.score(end, values), end) for end in rows[~exact].T)
            total = total + np.log(between(lower, upper)) @ counts[~exact]
    return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)
