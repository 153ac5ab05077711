"""Analysis drivers, sound and faulty, run by Dakota's fork interface and by `DakotaDriver`."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import surrel as sr
from benchmarks.common import table
from surrel.models.session import running


class Driver(NamedTuple):
    script: str
    responses: list[float] | None
    """The two responses that Dakota 6.24 takes from it; None for a failed run."""


def writing(text, responses):
    return Driver(f"printf '%b' '{text}' > \"$2\"", responses)


DRIVERS = {
    "labels": writing(r"1.5 stress\n2.5 sag\n", [1.5, 2.5]),
    "one line, no labels": writing("1.5 2.5", [1.5, 2.5]),
    "exponents": writing(r"1.5E2\n-2.5e-1\n", [150, -0.25]),
    "Fortran's exponents": writing(r"1.5D2\n-2.5d-1\n", [150, -0.25]),  # Dakota drops them in silence
    "labels with units": writing(r"1.5 a[MPa]\n2.5 b[mm]\n", [1.5, 2.5]),
    "a label with a digit first": writing(r"1.5 1st_freq\n2.5 2nd_freq\n", [1.5, 2.5]),
    "CRLF": writing(r"1.5 a\r\n2.5 b\r\n", [1.5, 2.5]),
    "fail": writing("FAIL", None),
    "an error message": writing("Error at step 3 of 10", None),
    "a message after the values": writing(r"1.5 a\n2.5 b\nsolver stopped early\n", None),
    "a surplus value": writing("1.5 2.5 3.5", None),
    "a missing value": writing(r"1.5 a\n", None),
    "a label without its value": writing(r"a\n2.5 b\n", None),
    "an overflow": writing(r"1.5 a\n******* b\n", None),
    "an empty file": writing("", None),
    "no file": Driver("true", None),
    "exit code 1": Driver('echo 1.5 2.5 > "$2"; exit 1', [1.5, 2.5]),
    "the variables": Driver('test -f "$DAKOTA_PARAMETERS_FILE" && echo 1 2 > "$DAKOTA_RESULTS_FILE"', [1, 2]),
    "a helper by its bare name": Driver('helper.sh > "$2"', [7, 8]),
    "reads an integer": Driver('n=$(awk \'$2 == "n" { print $1 }\' "$1"); echo $((2 * n)) 1 > "$2"', [6, 1]),
    "reads a real": Driver('awk \'$2 == "x" { print 2 * $1, $1 }\' "$1" > "$2"', [2.5, 1.25]),
}
STUDY = """
method list_parameter_study list_of_points 1.25 3
variables continuous_design 1 descriptors 'x' discrete_design_range 1 descriptors 'n'
interface fork analysis_drivers './driver.sh' parameters_file 'params.in' results_file 'results.out'
responses response_functions 2 no_gradients no_hessians
"""


def _prepare(name, folder):
    for file, script in (("driver.sh", DRIVERS[name].script), ("helper.sh", "echo 7 8")):
        (folder / file).write_text(f"#!/bin/sh\n{script}\n")
        (folder / file).chmod(0o755)


def by_surrel(name, folder):
    _prepare(name, folder)
    with running(sr.DakotaDriver(["./driver.sh"], ["a", "b"], folder=folder, store="runs"), 9) as runner:
        (run,) = runner.run_all([{"x": 1.25, "n": 3}], "design")
    return run.responses and list(run.responses.values())


def by_dakota(name, folder):
    _prepare(name, folder)
    code = f"import dakota.environment as e; e.study(callbacks={{}}, input_string={STUDY!r}).execute()"
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    values = re.findall(r"(\S+) response_fn_\d", done.stdout.partition("Active response data")[2])[:2]
    return [float(value) for value in values] or None


def main(options):
    rows = []
    for name in DRIVERS:
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            theirs, ours = by_dakota(name, Path(first)), by_surrel(name, Path(second))
        rows.append([name, theirs or "fails", ours or "fails", "yes" if theirs == ours else "NO"])
    table(["driver", "Dakota", "surrel", "agree"], rows)
