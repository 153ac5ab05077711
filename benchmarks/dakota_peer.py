"""Dakota's interval estimation (EGO) around FORM and around EGRA, beside `pbox_bounds`.

Dakota gets standard normal inputs, and θ as state variables; the driver maps them to x.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import surrel as sr
from benchmarks.common import in_parallel, table, timed
from benchmarks.imprecise_problems import IMPRECISE

PROBLEMS = ("resistance-load", "footing")
INNER = {
    "FORM": ("local_reliability mpp_search no_approx nip", "0 0 1", "numerical_gradients"),
    "EGRA": ("global_reliability x_gaussian_process seed 1", "0 0 1", "no_gradients"),
}
STUDY = """
environment top_method_pointer 'outer'
method id_method 'outer' model_pointer 'nested' global_interval_est ego seed 1 output quiet
model id_model 'nested' nested variables_pointer 'theta' responses_pointer 'pf' sub_method_pointer 'inner'
  primary_variable_mapping 't1' 't2' 't3' 't4' primary_response_mapping {mapping}
variables id_variables 'theta' continuous_interval_uncertain 4 num_intervals 1 1 1 1
  interval_probabilities 1 1 1 1 lower_bounds {lower} upper_bounds {upper}
responses id_responses 'pf' response_functions 1 no_gradients no_hessians
method id_method 'inner' model_pointer 'single' {method}
  response_levels 0 distribution cumulative output silent
model id_model 'single' single variables_pointer 'x' responses_pointer 'g' interface_pointer 'python'
variables id_variables 'x' normal_uncertain {d} means {d}*0 std_deviations {d}*1
  continuous_state 4 descriptors 't1' 't2' 't3' 't4'
interface id_interface 'python' python analysis_drivers 'limit_state'
responses id_responses 'g' response_functions 1 {gradients} no_hessians
"""


def run_dakota(name, inner):
    """In a process of its own, since Dakota writes to its folder and to standard output."""
    from dakota import environment

    case, runs = IMPRECISE[name], []
    inputs = case.problem().map

    def g(request):
        runs.append(1)
        z, theta = np.split(np.array(request["cv"]), [inputs.z_size])
        return {"fns": [float(case.g(*inputs.physical(z, theta)))]}

    lower, upper = (" ".join(map(str, end)) for end in inputs.parameters.box())
    fields = dict(zip(("method", "mapping", "gradients"), INNER[inner], strict=True))
    text = STUDY.format(d=inputs.z_size, lower=lower, upper=upper, **fields)
    study = environment.study(callbacks={"limit_state": g}, input_string=text)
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
        dakota_row, [(name, inner, 2 * options.peer_seconds) for name in PROBLEMS for inner in INNER]
    )
    for name in PROBLEMS:
        result, seconds = timed(sr.pbox_bounds, IMPRECISE[name].problem(), seed=options.first_seed)
        rows.append(
            [name, "surrel", result.calls, *errors(name, (result.lower, result.upper)), f"{seconds:.1f}"]
        )
    table(["problem", "method", "runs", "error of lower", "error of upper", "seconds"], sorted(rows))
