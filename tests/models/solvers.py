"""Tiny solvers, and ways to run and watch them."""

import multiprocessing
import os
import shutil
import signal
import time

import psutil
import pytest
from scipy.stats import norm

import surrel as sr
from surrel.models.session import running

INPUTS = {"R": sr.Normal(50, 10), "S": sr.Normal(20, 4)}
PF = pytest.approx(norm.cdf(-30 / 116**0.5), rel=0.05)
SUBTRACT = """awk '{ printf "g = %.12e\\n", $1 - $2 }' deck > out"""
POINT = {"R": 5.0, "S": 2.0}


def solver(folder, script=SUBTRACT, **options):
    """A shell script that finds R and S in the file `deck`, and leaves g in the file `out`."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in (("deck.j2", "{{ R }} {{ S }}\n"), ("solve.sh", f"{script}\n")):
        if not (folder / name).exists():
            (folder / name).write_text(text)
    defaults = {
        "command": ["sh", "solve.sh"],
        "templates": {"deck": "deck.j2"},
        "outputs": {"g": sr.Regex("out", r"g = (\S+)")},
        "store": "runs",
    }
    return sr.ExternalSolver(**defaults | options, folder=folder)


def require_calculix():
    if not shutil.which("ccx") and not os.environ.get("SURREL_REQUIRE_TOOLS"):
        pytest.skip("CalculiX (ccx) is not installed")


def require_mystran():
    if not shutil.which("mystran") and not os.environ.get("SURREL_REQUIRE_TOOLS"):
        pytest.skip("MYSTRAN is not installed")


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


def points(*values):
    return [{"R": float(value), "S": 2.0} for value in values]


def run(model, *where):
    with running(model, 1000) as runner:
        return runner.run_all(where or [POINT], "design")


def calls(model, *where):
    with running(model, 1000) as runner:
        runner.run_all(where or [POINT], "design")
        return runner.calls


def run_solver(folder, where, **options):
    run(solver(folder, **options), *where)


def until(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.01)
    return result


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def _interruptible(function, arguments, keywords):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a test run in the background ignores it
    function(*arguments, **keywords)


def start(function, *arguments, **keywords):
    """A process forked from one that has imported surrel already."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["surrel.cli", "surrel.study.inspection", "pytest"])
    process = context.Process(target=_interruptible, args=(function, arguments, keywords), daemon=True)
    process.start()
    return process


def run_study_without_report(study):
    from surrel import cli
    from surrel.study import output

    output.write_report = lambda folder: None
    cli.app(["run", str(study), "--quiet"])


def capped(function, *arguments):
    """Exit with 0 if the call is refused within 20 s of processor time and 1 GB more memory."""
    import resource

    room = psutil.Process().memory_info().vms + 2**30
    resource.setrlimit(resource.RLIMIT_AS, (room, room))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
    for argument in arguments:
        with pytest.raises(sr.InputError, match=r"more than|longer than|larger than|too deeply|too many"):
            function(argument)


def succeeds(process):
    process.join(120)
    return process.exitcode == 0
