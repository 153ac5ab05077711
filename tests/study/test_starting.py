"""`surrel init` around a deck of each solver."""

import pytest
from typer.testing import CliRunner

import surrel as sr
from surrel.cli import app
from surrel.study.study import load_study
from tests.models.readers.test_nastran import CANTILEVER, deck
from tests.models.solvers import require_mystran

DYNA = "*KEYWORD\n*MAT_ELASTIC_TITLE\nsteel\n$ mid\n         1    7850.0   2.1E+11       0.3\n"
DECKS = [
    ("CEND\nMAT1    1       2.1+11          .3\n", sr.Nastran, "displacement", "1       1.250e11        .3"),
    (
        "SOL 105\nCEND\nMAT1*   1               2.1+11          8.+10\n",
        sr.Nastran,
        "buckling_factor",
        "0.08.+",
    ),
    (
        "SOL SEMODES\r\nCEND\r\n$ {{ a }}\r\nMAT1,1,2.1E11,,.3\r\n",
        sr.Nastran,
        "frequency",
        "1,1.250e11,,.3\r\n",
    ),
    ("*Elastic\n 2.1e11, 0.3\n*Step\n*Buckle\n", sr.Abaqus, "buckling_factor", " 125000000000.0, 0.3"),
    ("/PREP7\nMP,EX,1,2.1e11 ! steel\nANTYPE,MODAL\n", sr.Ansys, "frequency", "MP,EX,1,125000000000.0 !"),
    (DYNA, sr.LsDyna, "displacement", "7850.01.25000e11       0.3"),
    ("*KEYWORD\n*MAT_024\n1,7850.,2.1e11,0.3\n", sr.LsDyna, "displacement", "1,7850.,1.25000e11,0.3"),
]


def surrel(*words):
    return CliRunner().invoke(app, [*map(str, words)])


@pytest.mark.parametrize(("text", "reader", "response", "rendered"), DECKS)
def test_the_modulus_becomes_an_input(text, reader, response, rendered, tmp_path):
    (tmp_path / "own.txt").write_bytes(text.encode())
    done = surrel("init", tmp_path / "own.txt", *["--solver", "abaqus"] * (reader is sr.Abaqus))
    assert done.exit_code == 0 and "2.1e+11, is now the input E" in done.output
    model = load_study(tmp_path).problem.model
    assert type(model.outputs[response]) is reader and (tmp_path / "own.txt").read_bytes() == text.encode()
    assert rendered.encode() in next(iter(model.render({"E": 1.25e11}).values()))


def test_what_is_no_deck_or_would_be_overwritten_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("Nothing")
    assert "Give --solver" in surrel("init", tmp_path / "notes.txt").output
    assert "No Young's modulus" in surrel("init", tmp_path / "notes.txt", "--solver", "LS-DYNA").output
    assert "exists already" in surrel("init", tmp_path / "notes.txt", "--solver", "ansys").output


def test_a_nastran_deck_with_an_include_goes_to_a_trial_run(tmp_path):
    require_mystran()
    (tmp_path / "mesh.inc").write_text(CANTILEVER.format(axes=""))
    (tmp_path / "beam.bdf").write_text(deck(101, "LOAD = 2", "INCLUDE 'mesh.inc'\n"))
    assert surrel("init", tmp_path / "study", "--deck", tmp_path / "beam.bdf").exit_code == 0
    checked = surrel("check", tmp_path / "study", "--runs", 1)
    assert checked.exit_code == 0 and "displacement = 0.000133" in checked.output
