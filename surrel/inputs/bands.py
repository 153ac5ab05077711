"""An input's CDF with the band that its uncertain parameters allow, as plain data for figures."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from surrel.arrays import Array, sobol_normal
from surrel.inputs.free_pbox import FreePBox
from surrel.inputs.input_map import Variable
from surrel.inputs.observations import plotting_positions
from surrel.inputs.parameters import Parameters

# Each input is drawn out to 3σ.
_SCORES = np.linspace(-3, 3, 61)


def band_of(variable: Variable, parameters: Parameters, data: Array | None) -> dict[str, Any]:
    """Quantiles: the extremes over the sets or the central 95% of the priors, and the nominal ones."""
    rng = np.random.default_rng(0)
    if isinstance(variable.law, FreePBox):
        low, high = variable.law.slice(_SCORES)
    elif set(variable.parameter_indices) & set(parameters.sets):
        quantiles = variable.quantile(_SCORES, parameters.extremes(rng, 2.0))
        low, high = quantiles.min(axis=0), quantiles.max(axis=0)
    else:
        theta = parameters.draw(sobol_normal(512, len(parameters.with_prior), rng), parameters.nominal())
        low, high = np.quantile(np.atleast_2d(variable.quantile(_SCORES, theta)), [0.025, 0.975], axis=0)
    band = {
        "name": variable.name,
        "data": [],
        "probability": ndtr(_SCORES),
        "low": low,
        "high": high,
        "nominal": variable.quantile(_SCORES, parameters.nominal()),
    }
    if data is not None:
        band["data"], band["positions"] = plotting_positions(data)
        band["censored_at"] = np.unique(data[np.isinf(data[:, ::-1])])
    return band
