"""Runs by hand in numbered folders."""

import csv
import shutil

import pytest
from typer.testing import CliRunner

import surrel as sr
from surrel.cli import app
from tests.models.solvers import INPUTS, PF


def problem(folder, pattern=r"g = (\S+)", **options):
    if not (folder / "deck.j2").exists():
        (folder / "deck.j2").write_text("{{ R }} {{ S }}\n")
    outputs = {"g": sr.Regex("out", pattern)}
    return sr.Problem(
        INPUTS, sr.ByHand(templates={"deck": "deck.j2"}, outputs=outputs, folder=folder, **options)
    )


def pending(own):
    with pytest.raises(sr.RunsPending) as raised:
        sr.failure_probability(own)
    rows = list(csv.DictReader(raised.value.path.read_text().splitlines()))
    folders = [raised.value.path.parent / "by-hand" / row["run"] for row in rows]
    for row, folder in zip(rows, folders, strict=True):
        assert [*map(float, (folder / "deck").read_text().split()[:2])] == pytest.approx(
            [float(row[n]) for n in "RS"]
        )
    return folders, str(raised.value)


def solve(*folders):
    for folder in folders:
        R, S = map(float, (folder / "deck").read_text().split()[:2])
        (folder / "out").write_text(f"g = {R - S!r}\n")


@pytest.mark.slow
def test_a_study_goes_through_its_folders_with_some_always_late(tmp_path):
    (tmp_path / "deck.j2").write_text("{{ R }} {{ S }}\n")
    (tmp_path / "study.toml").write_text(
        '[inputs]\nR = { distribution = "normal", mean = 50, std = 10 }\n'
        'S = { distribution = "normal", mean = 20, std = 4 }\n'
        '[model]\nby_hand = true\ntemplates = { deck = "deck.j2" }\n'
        'outputs.g = { file = "out", regex = "g = (.+)" }\n[[analysis]]\nmethod = "failure_probability"\n'
    )
    assert "Deck deck" in CliRunner().invoke(app, ["check", str(tmp_path)]).output
    while (done := CliRunner().invoke(app, ["run", str(tmp_path), "--quiet"])).exit_code == 3:
        waiting = [f for f in sorted(tmp_path.glob("runs/by-hand/0*")) if not (f / "out").exists()]
        solve(*(waiting[1:] or waiting))
    (result,) = sr.load_results(tmp_path / "results/results.json")
    assert done.exit_code == 0 and result.converged and result.pf == PF
    assert result.surrogate["runs"] == len(list(tmp_path.glob("runs/by-hand/0*"))) < 25
    assert not (tmp_path / "runs/pending.csv").exists()


def test_a_folder_keeps_its_number_and_a_number_its_folder(tmp_path):
    first, _ = pending(problem(tmp_path))
    assert first[0].name == "0001" and pending(problem(tmp_path))[0] == first
    shutil.rmtree(first[-1])
    assert first[-1] not in pending(problem(tmp_path))[0]


def test_what_cannot_be_read_waits_and_says_why(tmp_path):
    folders, _ = pending(own := problem(tmp_path))
    (folders[0] / "out").write_text("iteration 1\n")
    solve(folders[1])
    waiting, message = pending(own)
    assert folders[0] in waiting and folders[1] not in waiting and "Folder 0001 has not finished" in message
    assert len(own.model.runs()) == 1


def test_an_output_that_was_read_too_early_is_corrected(tmp_path):
    folders, _ = pending(own := problem(tmp_path))
    (folders[0] / "out").write_text("g = 1\n")
    pending(own)
    solve(folders[0])
    with pytest.warns(UserWarning, match="g = 1 is now g = 30"):
        pending(own)
    assert [run.responses for run in own.model.runs()] == [{"g": pytest.approx(30)}]


def test_with_a_mark_only_marked_folders_have_ended(tmp_path):
    folders, _ = pending(own := problem(tmp_path, finished="done"))
    solve(folders[0])
    (folders[1] / "done").touch()
    assert folders[0] in pending(own)[0]
    assert [run.failed for run in own.model.runs()] == [True]


def test_a_failure_can_be_written_in_the_table(tmp_path):
    folders, _ = pending(own := problem(tmp_path))
    lines = own.model.pending_file.read_text().splitlines()
    own.model.pending_file.write_text(
        "\n".join([*lines[:2], lines[2].replace(",,", ",fail,", 1), *lines[3:]])
    )
    assert own.import_runs(own.model.pending_file) == 1
    assert folders[1] not in pending(own)[0]


def test_a_new_reader_reads_the_old_folders_but_a_new_deck_does_not(tmp_path):
    folders, _ = pending(problem(tmp_path))
    solve(*folders)
    pending(other := problem(tmp_path, r"= (\S+)"))
    assert len(other.model.runs()) == len(folders)
    (tmp_path / "deck.j2").write_text("{{ R }} {{ S }} 2\n")
    assert not {*pending(edited := problem(tmp_path))[0]} & {*folders} and not edited.model.runs()


def test_failures_are_named_and_nothing_but_failures_stops_the_study(tmp_path):
    folders, _ = pending(own := problem(tmp_path, r"h = (\S+)", finished="done"))
    solve(*folders)
    (folders[0] / "done").touch()
    assert "Folder 0001 has failed: output 'g'" in pending(own)[1]
    for folder in folders:
        (folder / "done").touch()
    with pytest.raises(sr.SolverError, match=r"all failed.*output 'g'"):
        sr.failure_probability(own)
    pending(mended := problem(tmp_path, finished="done"))
    assert [run.failed for run in mended.model.runs()] == [False] * len(folders)


def test_outputs_may_be_cleared_away_once_they_are_read(tmp_path):
    folders, _ = pending(own := problem(tmp_path, finished="done"))
    solve(folders[0])
    (folders[0] / "done").touch()
    pending(own)
    (folders[0] / "out").unlink()
    assert folders[0] not in pending(own)[0]
    assert [run.responses for run in own.model.runs()] == [{"g": pytest.approx(30)}]


def test_a_folder_that_was_away_is_read_when_it_is_back(tmp_path):
    folders, _ = pending(own := problem(tmp_path))
    solve(away := folders[-1].rename(tmp_path / "away"))
    (twin,) = {*pending(own)[0]} - {*folders}
    away.rename(folders[-1])
    assert twin not in pending(own)[0] and len(own.model.runs()) == 1


def test_a_further_output_is_read_from_the_old_folders(tmp_path):
    folders, _ = pending(problem(tmp_path))
    solve(*folders)
    outputs = dict.fromkeys("gh", sr.Regex("out", r"g = (\S+)"))
    model = sr.ByHand(templates={"deck": "deck.j2"}, outputs=outputs, folder=tmp_path)
    pending(sr.Problem(INPUTS, model, "g"))
    assert len(model.runs()) == len(folders)


@pytest.mark.filterwarnings("error")
def test_the_points_of_a_sweep_are_of_use_though_a_constant_differs(tmp_path):
    own = sr.Problem({"R": INPUTS["R"], "S": 20.0}, sr.ByHand(["g"], tmp_path))
    with pytest.raises(sr.RunsPending) as raised:
        sr.sweep(own, "S", [26, 30])
    raised.value.path.write_text(raised.value.path.read_text().replace(",,", ",1,", 1))
    assert own.import_runs(raised.value.path) == 1


def test_an_import_maps_columns_and_takes_constants(tmp_path):
    (table := tmp_path / "old.csv").write_text("Rmod [kN],margin\n50,30\n40,20\n")
    own = sr.Problem(INPUTS, sr.ByHand(["g"], tmp_path / "runs"))
    for columns, constants, message in [
        ({"Rmod": "R", "margin": "g"}, {}, "no column 'S'.*constant value"),
        ({"Rmud": "R"}, {}, "no single column 'Rmud'"),
        ({"Rmod": "T"}, {}, "no input or response 'T'"),
        ({"Rmod": "R", "margin": "R"}, {}, "two are said"),
        ({"Rmod": "R"}, {"R": 1}, "has a column for 'R'"),
        ({"Rmod": "R"}, {"S": "high"}, "must be a number"),
    ]:
        with pytest.raises(sr.InputError, match=message):
            own.import_runs(table, columns, constants)
    assert own.import_runs(table, {"Rmod": "R", "g": "margin"}, {"S": 20}) == 2
    assert [(run.inputs, run.responses) for run in own.model.runs()][1] == ({"R": 40, "S": 20}, {"g": 20})
