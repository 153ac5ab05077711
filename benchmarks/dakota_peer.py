"""Dakota's interval estimation (EGO) around FORM and around EGRA, beside `pbox_bounds`."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import surrel as sr
from benchmarks.common import in_parallel, table, timed
from benchmarks.imprecise_problems import IMPRECISE

ERROR_FACTORS = np.exp(1.645 * np.sqrt(np.log1p([0.1**2, 0.25**2])))
PROBLEMS = {
    "resistance-load": (
        "normal_uncertain 2 means 50 20 std_deviations 10 4 descriptors 'R' 'S'",
        "'R' 'R' 'S' 'S'",
        "'mean' 'std_deviation' 'mean' 'std_deviation'",
    ),
    "footing": (
        "normal_uncertain 1 means 1 std_deviations 0.15 lower_bounds 0 descriptors 'D'\n"
        f"lognormal_uncertain 2 means 20 20 error_factors {ERROR_FACTORS[0]} {ERROR_FACTORS[1]} "
        "descriptors 'gamma' 'c'\n"
        "beta_uncertain 1 alphas 32 betas 16 lower_bounds 0 upper_bounds 45 descriptors 'phi'",
        "'gamma' 'c' 'phi' 'phi'",
        "'mean' 'mean' 'alpha' 'beta'",
    ),
}
INNER = {
    "FORM": ("local_reliability mpp_search no_approx nip", "0 0 1", "numerical_gradients"),
    "EGRA": ("global_reliability x_gaussian_process seed 1", "1", "no_gradients"),
}
STUDY = """
environment top_method_pointer 'outer'
method id_method 'outer' model_pointer 'nested' global_interval_est ego seed 1 output quiet
model id_model 'nested' nested variables_pointer 'theta' responses_pointer 'pf' sub_method_pointer 'inner'
  primary_variable_mapping {targets} secondary_variable_mapping {roles} primary_response_mapping {mapping}
variables id_variables 'theta' continuous_interval_uncertain 4 num_intervals 1 1 1 1
  interval_probabilities 1 1 1 1 lower_bounds {lower} upper_bounds {upper}
responses id_responses 'pf' response_functions 1 no_gradients no_hessians
method id_method 'inner' model_pointer 'single' {method}
  response_levels 0 distribution cumulative output silent
model id_model 'single' single variables_pointer 'x' responses_pointer 'g' interface_pointer 'python'
variables id_variables 'x' {variables}
interface id_interface 'python' python analysis_drivers 'g'
responses id_responses 'g' response_functions 1 {gradients} no_hessians
"""


def run_dakota(name, inner):
    """In a process of its own, since Dakota writes to its folder and to standard output."""
    from dakota import environment

    case, runs = IMPRECISE[name], []

    def g(request):
        runs.append(1)
        return {"fns": [float(case.g(*request["cv"]))]}

    lower, upper = (" ".join(map(str, end)) for end in case.problem().map.parameters.box())
    fields = dict(
        zip(
            ("variables", "targets", "roles", "method", "mapping", "gradients"),
            PROBLEMS[name] + INNER[inner],
            strict=True,
        )
    )
    study = environment.study(
        callbacks={"python": g}, input_string=STUDY.format(lower=lower, upper=upper, **fields)
    )
    seconds = timed(study.execute)[1]
    print(f"\nSpent {len(runs)} runs and {seconds:.1f} s")


def dakota_row(name, inner, seconds):
    code = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r}); "
    code += f"from benchmarks.dakota_peer import run_dakota; run_dakota({name!r}, {inner!r})"
    with tempfile.TemporaryDirectory() as folder:
        try:
            log = subprocess.run(
                [sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, timeout=seconds
            ).stdout
        except subprocess.TimeoutExpired:
            return [name, f"Dakota, {inner}", f"over {seconds} s", "", "", ""]
    bounds, spent = (
        re.search(r"Min = +(\S+) +Max = +(\S+)", log),
        re.search(r"Spent (\d+) runs and (\S+) s", log),
    )
    if not (bounds and spent):
        return [name, f"Dakota, {inner}", "error", "", "", ""]
    return [name, f"Dakota, {inner}", spent[1], *errors(name, map(float, bounds.groups())), spent[2]]


def errors(name, bounds):
    return [f"{found / exact - 1:+.1%}" for found, exact in zip(bounds, IMPRECISE[name].cut(0), strict=True)]


def main(options):
    rows = in_parallel(
        dakota_row, [(name, inner, 3 * options.peer_seconds) for name in PROBLEMS for inner in INNER]
    )
    for name in PROBLEMS:
        result, seconds = timed(sr.pbox_bounds, IMPRECISE[name].problem(), seed=options.first_seed)
        rows.append(
            [name, "surrel", result.calls, *errors(name, (result.lower, result.upper)), f"{seconds:.1f}"]
        )
    table(["problem", "method", "runs", "error of lower", "error of upper", "seconds"], sorted(rows))
