"""Structural reliability under aleatory and epistemic uncertainty, from few solver runs."""

from importlib.metadata import version

from surrel.errors import InputError, RunsPending, SolverError, StoreError, SurrelError
from surrel.inputs.beliefs import Candidates, Epistemic
from surrel.inputs.distributions import (
    Beta,
    Exponential,
    Gamma,
    Gumbel,
    LogNormal,
    Normal,
    Triangular,
    Truncated,
    Uniform,
    Weibull,
)
from surrel.inputs.foreign import Tabulated
from surrel.inputs.free_pbox import FreePBox
from surrel.inputs.sets import Evidence, Fuzzy, Interval
from surrel.limit_state import Parallel, Series
from surrel.methods.augmented_form import augmented_form
from surrel.methods.fuzzy import fuzzy_probability
from surrel.methods.pbox import pbox_bounds
from surrel.methods.precise import failure_probability
from surrel.models.by_hand import ByHand
from surrel.models.dakota import DakotaDriver
from surrel.models.model import Model
from surrel.models.outputs import Column, Json, Regex
from surrel.models.solver import ExternalSolver
from surrel.problem import Problem
from surrel.results.base import load_results
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.model_error import DiscretisationError, ModelError, ModelFormError, SurrogateError
from surrel.surrogates.pce import PolynomialChaos
from surrel.surrogates.pck import PCKriging

__version__ = version("surrel")
