"""How much each input matters at a design point.

For independent inputs these are FORM's α. Dependent inputs share their scores, and α would
depend on their order, so they get the importance vector γ: the slope of g in each input, times that input's
local standard deviation.
"""

import numpy as np

from surrel.arrays import Array
from surrel.inputs.input_map import InputMap
from surrel.inputs.placed import Variable
from surrel.probability.events import Event

# The step of central differences, in normal scores. It is wide enough for a tabulated posterior.
_STEP = 0.02
# Inputs whose rows of the Jacobian agree to this move as one, and share their importance equally.
_AS_ONE = 1e-6


def sensitivity_factors(event: Event, u: Array, direction: Array) -> dict[str, float]:
    """α as EN 1990 signs it: above 0 for a resistance, and below 0 for a load. The squares sum to 1.

    `direction` is the unit normal at `u`, into the failure region. A field's modes count together.
    """
    inputs = event.space.inputs
    alpha = dict(zip(event.space.labels, (-direction).tolist(), strict=True))
    if dependent := _dependent_variables(inputs):
        columns = sorted({c for variable in dependent for c in range(variable.z.start, variable.z.stop)})
        size = np.linalg.norm(direction[columns])
        gamma = _gamma(
            event, u, direction, columns, inputs.columns([variable.name for variable in dependent])
        )
        alpha |= {inputs.z_labels[column]: 0.0 for column in columns}
        labels = [label for variable in dependent for label in variable.labels]
        alpha |= dict(zip(labels, (-size * gamma / (np.linalg.norm(gamma) or 1.0)).tolist(), strict=True))
    for name, variable in inputs.variables.items():
        if variable.field:
            size = np.linalg.norm([alpha.pop(label) for label in inputs.z_labels[variable.z]])
            towards_failure = variable.field.expansion.values(direction[variable.z]).mean()
            alpha[name] = float(np.copysign(size, -towards_failure))
    return alpha


def _dependent_variables(inputs: InputMap) -> list[Variable]:
    names = {*inputs.dependence.names, *(inputs.z_owners[column] for column in inputs.calibrated.coordinates)}
    names |= inputs.with_ancestors(
        [v.name for v in inputs.variables.values() if v.law and not v.has_own_marginal]
    )
    return [v for v in inputs.variables.values() if v.name in names and v.law and not (v.field or v.support)]


def _gamma(event: Event, u: Array, direction: Array, z_columns: list[int], x_columns: Array) -> Array:
    steps = np.zeros((len(z_columns), len(u)))
    steps[np.arange(len(z_columns)), z_columns] = _STEP
    above, below = (event.space.physical(u + side * steps, event.theta)[:, x_columns] for side in (1, -1))
    slopes = (above - below) / np.maximum(np.linalg.norm(above - below, axis=0), 1e-300)
    return np.linalg.lstsq(slopes, direction[z_columns], rcond=_AS_ONE)[0]
