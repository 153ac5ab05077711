# The public names. Editors and type checkers read this file, and so does `__init__.py`.

from .errors import InputError, RunsPending, SolverError, StoreError, SurrelError
from .inference.fitting import Coupons, bootstrap, fit, nonparametric, read_data
from .inputs.dependence.copulas import Copula
from .inputs.dependence.given import Given
from .inputs.distributions.discrete import Discrete
from .inputs.distributions.extremes import GEV, Frechet, Maximum
from .inputs.distributions.families import (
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
from .inputs.distributions.foreign import Tabulated
from .inputs.distributions.second_order import Candidates, Epistemic
from .inputs.fields.random_field import RandomField
from .inputs.over_time import Process, Repeated, Time
from .inputs.records import Records
from .inputs.sets.free_pbox import FreePBox
from .inputs.sets.uncertain import Design, Evidence, Fuzzy, Interval
from .life.inspections import Inspection, PlannedTest
from .methods.ask_tell import AskTell
from .methods.augmented_form import augmented_form
from .methods.calibrate import calibrate
from .methods.design import design
from .methods.evidence import evidence_bounds
from .methods.fuzzy import fuzzy_probability
from .methods.guide import analyze
from .methods.hierarchical import hierarchical
from .methods.lifetime import lifetime
from .methods.mpdem import mpdem
from .methods.pbox import pbox_bounds
from .methods.precise import failure_probability
from .methods.sensitivity import sensitivity
from .methods.single_loop import single_loop
from .methods.sweep import sweep
from .methods.update import update
from .methods.value_of_information import value_of_information
from .models.by_hand import ByHand
from .models.dakota import DakotaDriver
from .models.hierarchy import Fidelities, Meshes
from .models.model import Model
from .models.readers.abaqus import Abaqus
from .models.readers.ansys import Ansys
from .models.readers.calculix import CalculiX
from .models.readers.column import Column
from .models.readers.ls_dyna import LsDyna
from .models.readers.nastran import Nastran
from .models.readers.opensees import OpenSees
from .models.readers.text import Json, Regex
from .models.readers.vtk import Vtk
from .models.solver import ExternalSolver
from .problem import Problem
from .problem.limit_state import Parallel, Series
from .results.base import load_results
from .study.restore import restore
from .surrogates.gp import GaussianProcess
from .surrogates.model_error import DiscretisationError, ModelError, ModelFormError, SurrogateError
from .surrogates.pce import PolynomialChaos
from .surrogates.pck import PCKriging

__version__: str

__all__ = [
    "GEV",
    "Abaqus",
    "Ansys",
    "AskTell",
    "Beta",
    "ByHand",
    "CalculiX",
    "Candidates",
    "Column",
    "Copula",
    "Coupons",
    "DakotaDriver",
    "Design",
    "Discrete",
    "DiscretisationError",
    "Epistemic",
    "Evidence",
    "Exponential",
    "ExternalSolver",
    "Fidelities",
    "Frechet",
    "FreePBox",
    "Fuzzy",
    "Gamma",
    "GaussianProcess",
    "Given",
    "Gumbel",
    "InputError",
    "Inspection",
    "Interval",
    "Json",
    "LogNormal",
    "LsDyna",
    "Maximum",
    "Meshes",
    "Model",
    "ModelError",
    "ModelFormError",
    "Nastran",
    "Normal",
    "OpenSees",
    "PCKriging",
    "Parallel",
    "PlannedTest",
    "PolynomialChaos",
    "Problem",
    "Process",
    "RandomField",
    "Records",
    "Regex",
    "Repeated",
    "RunsPending",
    "Series",
    "SolverError",
    "StoreError",
    "SurrelError",
    "SurrogateError",
    "Tabulated",
    "Time",
    "Triangular",
    "Truncated",
    "Uniform",
    "Vtk",
    "Weibull",
    "analyze",
    "augmented_form",
    "bootstrap",
    "calibrate",
    "design",
    "evidence_bounds",
    "failure_probability",
    "fit",
    "fuzzy_probability",
    "hierarchical",
    "lifetime",
    "load_results",
    "mpdem",
    "nonparametric",
    "pbox_bounds",
    "read_data",
    "restore",
    "sensitivity",
    "single_loop",
    "sweep",
    "update",
    "value_of_information",
]
