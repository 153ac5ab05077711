"""The model's own error as Gaussian processes (Nannapaneni and Mahadevan, 2016, section 2.4).

Start at `terms`, which users state. `over_mesh` carries a mesh study to h = 0, and `over_inputs` carries an
error from a few points to all others.
"""

from surrel.surrogates.model_error.terms import (
    DiscretisationError,
    ErrorTerm,
    ModelError,
    ModelFormError,
    SurrogateError,
)

__all__ = ["DiscretisationError", "ErrorTerm", "ModelError", "ModelFormError", "SurrogateError"]
