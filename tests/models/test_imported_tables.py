import pytest
from typer.testing import CliRunner

import surrel as sr
from surrel.cli import app

pytestmark = pytest.mark.filterwarnings("error")


def imported(tmp_path, text, model=None):
    (tmp_path / "old").write_text(text)
    inputs = {"P": sr.Normal(10, 1, unit="kN"), "t": sr.Normal(2, 0.1)}
    problem = sr.Problem(inputs, model or sr.ByHand(["g"], tmp_path / "runs"))
    problem.import_runs(tmp_path / "old")
    return [(*run.inputs.values(), *run.responses.values()) for run in problem.model.runs()]


@pytest.mark.parametrize("header", ["P [kip],t,g", "P [N],t,g", "P,t,g\nlbf,mm,-"])
def test_old_runs_in_another_unit_are_refused(tmp_path, header):
    with pytest.raises(sr.InputError, match=r"is in (kip|N|lbf), but the input is in kN"):
        imported(tmp_path, f"{header}\n10,2,5\n")


def test_conflicting_rows_are_named_and_left_out(tmp_path):
    with pytest.warns(UserWarning, match="rows 2, 4 give conflicting answers"):
        assert imported(tmp_path, "P,t,g\n10,2,5\n11,2,4\n10,2,-7\n") == [(11, 2, 4)]


def test_rows_that_nearly_agree_are_named_as_scatter(tmp_path):
    with pytest.warns(UserWarning, match="rows 2, 4 show scatter"):
        assert imported(tmp_path, "P,t,g\n10,2,5\n11,2,-4\n10,2,5.01\n") == [(11, 2, -4), (10, 2, 5.01)]


def test_dakotas_own_columns_are_no_responses(tmp_path):
    text = "%eval_id interface      P      t  value\n1        NO_ID       10.5      2      5\n"
    assert imported(tmp_path, text, lambda P, t: 15.5 - P) == [(10.5, 2, 5)]


def test_trouble_in_a_column_that_is_not_read_is_named(tmp_path):
    with pytest.warns(UserWarning, match="'status' is not read, but tells of trouble in row 3"):
        imported(tmp_path, "P,t,g,status\n10,2,5,ok\n11,2,0,diverged\n")


def test_the_commands_show_each_table_as_it_was_understood(tmp_path):
    (tmp_path / "cores").write_text("id,P [kN]\n1a,41\n2,43\n3,47\nMean,43.7\n")
    (tmp_path / "old").write_text("P value who\n40 20 AB\n41 21 CD\n")
    (tmp_path / "study.toml").write_text(
        '[inputs.P]\ncoupons = { file = "cores" }\n[model]\nexpression = "P - 20"\nstore = "runs"\n'
    )
    for command, line in (
        (["fit", tmp_path / "cores", "--family", "normal"], "left out row 5: a statistic"),
        (["check", tmp_path], "read 'P [kN]': 3 values in kN (41; 43; 47)"),
        (["runs", "import", tmp_path, tmp_path / "old"], "left out 'who': no numbers"),
    ):
        assert line in CliRunner().invoke(app, [*map(str, command)]).output
