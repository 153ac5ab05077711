"""A two-storey shear building. Units: kg, N, m."""

import numpy as np
from scipy.linalg import eigh

MASSES = np.diag([16_531.0, 16_131.0])
NOMINAL_STIFFNESS = 29.7e6


def building(theta1, theta2, shear):
    """Its natural frequencies in Hz, and the lower storey's drift in mm under a base shear in kN."""
    lower, upper = NOMINAL_STIFFNESS * theta1, NOMINAL_STIFFNESS * theta2
    stiffness = np.array([[lower + upper, -upper], [-upper, upper]])
    f1, f2 = np.sqrt(eigh(stiffness, MASSES, eigvals_only=True)) / (2 * np.pi)
    return {"f1": f1, "f2": f2, "drift": 1e6 * shear / lower}
