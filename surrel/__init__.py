"""Structural reliability under aleatory and epistemic uncertainty, from few solver runs."""

from importlib.metadata import version

from surrel.errors import InputError, RunsPending, SolverError, StoreError, SurrelError
from surrel.inference.fitting import Coupons, bootstrap, fit, nonparametric, read_data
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
from surrel.methods.evidence import evidence_bounds
from surrel.methods.fuzzy import fuzzy_probability
from surrel.methods.guide import analyze
from surrel.methods.hierarchical import hierarchical
from surrel.methods.mpdem import mpdem
from surrel.methods.pbox import pbox_bounds
from surrel.methods.precise import failure_probability
from surrel.methods.sensitivity import sensitivity
from surrel.methods.single_loop import single_loop
from surrel.methods.update import update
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

__all__ = [
    "Beta",
    "ByHand",
    "Candidates",
    "Column",
    "Coupons",
    "DakotaDriver",
    "DiscretisationError",
    "Epistemic",
    "Evidence",
    "Exponential",
    "ExternalSolver",
    "FreePBox",
    "Fuzzy",
    "Gamma",
    "GaussianProcess",
    "Gumbel",
    "InputError",
    "Interval",
    "Json",
    "LogNormal",
    "Model",
    "ModelError",
    "ModelFormError",
    "Normal",
    "PCKriging",
    "Parallel",
    "PolynomialChaos",
    "Problem",
    "Regex",
    "RunsPending",
    "Series",
    "SolverError",
    "StoreError",
    "SurrelError",
    "SurrogateError",
    "Tabulated",
    "Triangular",
    "Truncated",
    "Uniform",
    "Weibull",
    "analyze",
    "augmented_form",
    "bootstrap",
    "evidence_bounds",
    "failure_probability",
    "fit",
    "fuzzy_probability",
    "hierarchical",
    "load_results",
    "mpdem",
    "nonparametric",
    "pbox_bounds",
    "read_data",
    "sensitivity",
    "single_loop",
    "update",
]
