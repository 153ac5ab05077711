"""An input's CDF with the band that its uncertain parameters allow, as plain data for figures."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array, sobol_normal
from surrel.inputs.input_map import InputMap
from surrel.inputs.observations import plotting_positions
from surrel.inputs.placed import Variable
from surrel.inputs.sets.free_pbox import FreePBox

# Each input is drawn out to 3σ.
_SCORES = np.linspace(-3, 3, 61)
# An input with no formula for its own marginal is sampled at so many points, for each of so many θ.
_POINTS, _THETAS = 2048, 32


def band_of(variable: Variable, inputs: InputMap, data: Array | None) -> dict[str, Any]:
    """Quantiles: the extremes over the sets or the central 95% of the priors, and the nominal ones."""
    rng, parameters = np.random.default_rng(0), inputs.parameters
    is_calibrated = variable.name in {inputs.z_owners[column] for column in inputs.learnt_scores}
    is_sampled = not variable.field and (is_calibrated or not variable.has_own_marginal)
    quantile = (
        partial(_sampled_quantiles, variable, inputs) if is_sampled else partial(variable.quantile, _SCORES)
    )
    sources = inputs.parameters_of(inputs.with_ancestors([variable.name]))
    if isinstance(variable.law, FreePBox):
        low, high = variable.law.slice(_SCORES)
    elif any(parameter.is_set and parameter.name in sources for parameter in parameters):
        quantiles = quantile(parameters.extremes(rng, 2.0))
        low, high = quantiles.min(axis=0), quantiles.max(axis=0)
    else:
        theta = parameters.draw(sobol_normal(512, len(parameters.with_prior), rng), parameters.nominal())
        low, high = np.quantile(np.atleast_2d(quantile(theta)), [0.025, 0.975], axis=0)
    band = {
        "name": variable.name,
        "data": [],
        "probability": ndtr(_SCORES),
        "low": low,
        "high": high,
        "nominal": quantile(parameters.nominal()),
    }
    if data is not None:
        band["data"], band["positions"] = plotting_positions(data)
        band["censored_at"] = np.unique(data[np.isinf(data[:, ::-1])])
    return band


def _sampled_quantiles(variable: Variable, inputs: InputMap, theta: Array) -> Array:
    """With all the elements of an array pooled."""
    z, rows = sobol_normal(_POINTS, inputs.z_size, np.random.default_rng(0)), np.atleast_2d(theta)[:_THETAS]
    found = np.array([np.quantile(inputs.physical(z, row)[:, variable.x], ndtr(_SCORES)) for row in rows])
    return found if theta.ndim > 1 else found[0]
