"""A reliability problem: inputs, model and limit state together.

`problem` is what users see. Its base, `formulation`, is what the numerics see: the way from a point x to the
model's inputs, and from its responses to the `limit_state`.
"""

from surrel.problem.formulation import MODEL_ERROR
from surrel.problem.problem import Problem

__all__ = ["MODEL_ERROR", "Problem"]
