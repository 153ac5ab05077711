"""Programs written against a release keep working, and the runs that it stored are reused."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import surrel as sr
from tests.models.solvers import PF
from tests.release.record import STORES, interface, stored_problem

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").glob("release-*"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
# The first release took these through **options.
SHARED_OPTIONS = [
    [name, "KEYWORD_ONLY", default]
    for name, default in {
        "surrogate": "'gp'", "tol": "0.05", "max_calls": "None", "estimator": "'auto'", "seed": "0",
        "progress": "False",
    }.items()
]  # fmt: skip


@pytest.fixture(scope="module")
def now():
    return interface()


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def then(release):
    return json.loads((release / "interface.json").read_text())


def assert_old_calls_work(old, new, what):
    """The positions, names and defaults are as they were, and no new argument is required."""
    now_optional = {name for name, _, default in old if default == "required"}
    new = [[name, kind, "required" if name in now_optional else default] for name, kind, default in new]
    positional = [argument for argument in old if argument[1] in POSITIONAL]
    assert new[: len(positional)] == positional, what
    assert [argument for argument in old if argument not in new] == [], what
    added = [argument for argument in new if argument not in old and not argument[1].startswith("VAR")]
    assert [name for name, _, default in added if default == "required"] == [], what


def test_there_is_a_release():
    assert RELEASES


@pytest.mark.slow
def test_functions_and_classes_take_the_same_arguments(then, now):
    for name, old in then["arguments"].items():
        if name in then["result keys"] and old[-1][1] == "VAR_KEYWORD":
            old = old[:-1] + SHARED_OPTIONS
        assert_old_calls_work(old, now["arguments"][name], name)


@pytest.mark.slow
def test_classes_keep_their_members(then, now):
    for kind, members in then["members"].items():
        for name, old in members.items():
            assert_old_calls_work(old or [], now["members"][kind][name] or [], f"{kind}.{name}")


@pytest.mark.slow
@pytest.mark.parametrize("part", ["bases", "result keys", "study keys", "commands"])
def test_no_key_or_flag_is_lost(part, then, now):
    for name, old in then[part].items():
        assert set(old) - set(now[part][name]) == set(), name


@pytest.mark.parametrize("name", STORES)
def test_stored_runs_are_reused(name, release, tmp_path):
    folder = shutil.copytree(release, tmp_path / "moved")
    with closing(sqlite3.connect(folder / f"{name}.sqlite")) as db:
        points = [json.loads(inputs) for (inputs,) in db.execute("SELECT inputs FROM runs")]
    problem = stored_problem(folder, name)

    result = sr.failure_probability(problem, max_calls=0)
    assert result.pf == PF and result.surrogate["runs"] == len(points) > 5

    R, S = (np.array([point[key] for point in points]) for key in "RS")
    assert problem.evaluate({"R": R, "S": S})["g"] == pytest.approx(R - S, abs=1e-9)
    assert sum(problem.model.store.counts().values()) == len(points), "a stored run was made again"
