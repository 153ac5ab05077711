"""Every row and column of a table is used, or named as left out."""

import io
import math
import random
import warnings

import numpy as np
import pytest

from surrel import InputError, read_data
from surrel.reading.tables import read_table

pytestmark = pytest.mark.filterwarnings("error")
RUN_OUT = {"Life": [412000, (2e6, math.inf), 655000]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,fc\n1a,41\n1b,43\n2,45\n3,44\n4,38\n", {"fc": [41, 43, 45, 44, 38]}),
        ("id,fc\n1,41\n2,43\n2a,45\n3,44\n", {"fc": [41, 43, 45, 44]}),
        ("id,fc,fy\nA,41,500\nB,43,510\n5,45,520\n", {"fc": [41, 43, 45], "fy": [500, 510, 520]}),
        ("id,fc\nSA,41\nSB,43\nSC,46\nSD,44\n", {"fc": [41, 43, 46, 44]}),
        ("core no.;fc\n1d;41\n1e;43\n2;42\n", {"fc": [41, 43, 42]}),
        ("test strength\n1 355.2\n2 362.0\n", {"test": [1, 2], "strength": [355.2, 362]}),
        ("test strength\n1 355,2\n2 362,0\n", {"test": [1, 2], "strength": [355.2, 362]}),
        ("max load\n1 355.2\n980.5\n", {"max load": [1355.2, 980.5]}),
        ("yield strength\n355 MPa\n362 MPa\n", {"yield strength": [355, 362]}),
        ("fc, MPa\n41,2\n43,5\n", {"fc, MPa": [41.2, 43.5]}),
        (
            "%eval_id interface x1 g\n1 NO_ID 0.5 2\n2 NO_ID 0.7 -1\n",
            {"eval_id": [1, 2], "x1": [0.5, 0.7], "g": [2, -1]},
        ),
        (
            "Cores of pier 2\n\nid      max load [kN]\nCore 1  41.5\nCore 2  >43\n",
            {"max load [kN]": [41.5, (43, math.inf)]},
        ),
        (
            "         R         S\n 0.100D+01-0.250D+01\n-0.300D+01-0.400D+00\n",
            {"R": [1, -3], "S": [-2.5, -0.4]},
        ),
        (
            "       R       S\n   1.500   2.250\n1234.5001234.250\n   3.000   4.000\n",
            {"R": [1.5, 1234.5, 3], "S": [2.25, 1234.25, 4]},
        ),
        (
            "   a     b     c\n 1.5   2.5   3.5\n 4.5         6.5\n",
            {"a": [1.5, 4.5], "b": [2.5], "c": [3.5, 6.5]},
        ),
        ("     R  S\n0  1.5  3\n1  2.5  4\n", {"R": [1.5, 2.5], "S": [3, 4]}),
        ("depth,time\nft,s\n3,0.5\n", {"depth": [3], "time": [0.5]}),
        ("q,su\nksf,blows/ft\n3,0.5\n", {"q": [3], "su": [0.5]}),
        ("Project:,Bridge\nR,S\n3,0.5\n", {"R": [3], "S": [0.5]}),
        ("id,7d,28d\nA,30,41\nB,31,43\n", {"7d": [30, 31], "28d": [41, 43]}),
        ("Life,Result\n412000,Failure\n2000000,RunOut\n655000,Failure\n", RUN_OUT),
        ("Life,note\n412000,\n2000000,stopped: did not fail\n655000,weld toe\n", RUN_OUT),
        ("Life,kind\n412000,not censored\n2000000,censored\n655000,uncensored\n", RUN_OUT),
        ("Life,censored\n412000,0\n2000000,1\n655000,0\n", RUN_OUT),
        ("Life,suspended\n412000,\n2000000,x\n655000,\n", RUN_OUT),
        ("Life,survived\n412000,FALSE\n2000000,TRUE\n655000,FALSE\n", RUN_OUT),
        ("Life failed\n412000 yes\n2000000 no\n655000 yes\n", RUN_OUT),
        ("State,Life\nF,412000\nS,2000000\nF,655000\n", RUN_OUT),
        (
            "stress,Life,Result\n90,412000,\n60,2000000,run-out\n85,655000,\n",
            {"stress": [90, 60, 85]} | RUN_OUT,
        ),
        ([["Life", "runout"], [412000, False], [2e6, True], [655000, False]], RUN_OUT),
    ],
)
def test_ordinary_tables_are_read_whole(saved, text, expected):
    assert read_data(saved(text)) == expected


@pytest.mark.parametrize("heading", ["R,S,margin", "R S margin", "made by a script\nR, S, margin"])
@pytest.mark.parametrize("delimiter", " ,\t")
def test_numpy_writes_its_heading_as_a_comment(saved, heading, delimiter):
    values, text = np.random.default_rng(0).normal(size=(4, 3)), io.StringIO()
    np.savetxt(text, values, header=heading, delimiter=delimiter)
    assert read_data(saved(text.getvalue())) == dict(
        zip(["R", "S", "margin"], values.T.tolist(), strict=True)
    )


@pytest.mark.parametrize(
    ("text", "expected", "doubt"),
    [
        ("id,loss\nA,4.5%\nB,5 %\n", {"loss": [4.5, 5]}, "'loss' is in percent"),
        ("pier,fc\n1a,41\n2,43\n", {"fc": [41, 43]}, "'pier' is left out as labels"),
        ("max load\n1 355.2\n1 362.0\n", {"max": [1, 1], "load": [355.2, 362]}, "could be one number"),
        (
            "a,b,c\nrods,poles,perches\n1,2,3\n",
            {"a": [1], "b": [2], "c": [3]},
            "row 1 is taken for the names",
        ),
        ("Project,Bridge\nR,S\n1,2\n", {"R": [1], "S": [2]}, "row 2 is taken for the names"),
    ],
)
def test_a_table_that_could_mean_two_things_says_so(saved, text, expected, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert read_data(saved(text)) == expected


def test_an_outcome_that_is_not_known_is_named(saved):
    with pytest.warns(UserWarning, match="'stopped' under 'result' are read as exact"):
        assert read_data(saved("N,result\n4,failed\n9,stopped\n")) == {"N": [4, 9]}
    assert read_data(saved("N,result\n4,cracked\n9,no crack\n")) == {"N": [4, (9, float("inf"))]}


def test_the_names_that_are_asked_for_settle_the_header(saved):
    assert read_data(saved("depth,time\nrods,fortnights\n3,0.5\n"), ["depth"]) == {"depth": [3]}


def test_marks_that_are_asked_for_are_left_to_the_caller(saved):
    found = read_data(saved("Life,censored\n4,0\n9,1\n"), ["Life", "censored"])
    assert found == {"Life": [4, 9], "censored": [0, 1]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Life,status\n4,1\n9,0\n", "'status'.*'censored' or 'failed'"),
        ("a,b,Result\n4,5,\n9,3,run-out\n", "not in which column.*>2000000"),
        ("c,censoring\n4,left\n9,none\n", "not censored on the right"),
        ("specimen,Life,Result\n1a,about 4,Failure\n1b,6,Failure\n", "row 2, column 'Life'"),
        ("id,fc\nS1,broke\nS2,41\nS3,43\n", "row 2, column 'fc'"),
        ("P\n10 kN\n12 kN\n11000 N\n", "whole column has the same"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "row 3.*2 cells for 3 columns"),
    ],
)
def test_what_cannot_be_told_is_refused_with_the_remedy(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_data(saved(text))


def test_the_account_names_every_row_and_column(saved):
    text = (
        "Fatigue tests\nid;age;Life;Result\n-;d;cycles;\nA;7;4;\n# rig 2\nB;7;;\nC;9;9;run-out\nMean;;6,5;\n"
    )
    table = read_table(saved(text))
    table.observations("Life")
    assert [line.strip() for line in table.account()] == [
        f"{table.path}: 3 rows, separated by semicolons",
        "read 'Life': 2 values in cycles (4; >9), and none in row 6",
        "left out 'id': no numbers",
        "left out 'age': not asked for",
        "read 'Result': marks 1 value of 'Life' as lower limits",
        "left out row 1: above the names",
        "left out row 5: a comment",
        "left out row 8: a statistic of other rows",
    ]


def written(rng, columns):
    """The columns, in one of many ordinary ways."""
    count = len(columns["R"])
    separator, mark = rng.choice([",.", ";,", ";.", "\t.", "\t,", "|.", " .", " ,", "<.", ">."])
    rows = [
        [*columns],
        *zip(*([cell.replace(".", mark) for cell in c] for c in columns.values()), strict=True),
    ]
    if forms := rng.choice([[], ["S{}"], ["{}", "{}a", "{}b"], ["{}", "A{}"], ["B-{}"]]):
        labels = ["id", *(rng.choice(forms).format(k + 1) for k in range(count))]
        rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
        if rng.random() < 0.3:
            means = (f"{np.mean([*map(float, c)]):.2f}".replace(".", mark) for c in columns.values())
            rows.append([rng.choice(["Mean", "Average", "Mittelwert"]), *means])
    if rng.random() < 0.3:
        rows.insert(
            1, ["-"] * bool(forms) + rng.choices(["MPa", "kip", "ft", "[psf]", "kN/m2"], k=len(columns))
        )
    if separator in "<>":
        lines = ["".join(f"{cell:{separator}14}" for cell in row) for row in rows]
    else:
        lines = [separator.join(row) for row in rows]
    lines[0] = rng.choice(["", "", "", "# "]) * (separator not in "<>") + lines[0]
    title = rng.choice([[], ["Results of the tests on pier 2", ""], ["# exported on 2024-03-01"]])
    return rng.choice(["\n", "\r\n"]).join([*title, *lines]) + rng.choice(["", "\n", "\n\n"])


@pytest.mark.parametrize("seed", range(4))
def test_a_known_table_comes_back_whole_or_is_refused_with_the_cause(saved, seed):
    rng, right = random.Random(seed), 0
    for _ in range(150):
        form, count = rng.choice(["{:.1f}", "{:.2f}", "{:.3f}", "{:.4E}", "{:.0f}"]), rng.randint(2, 9)
        columns = {
            name: [form.format(rng.gauss(mean, 0.1 * abs(mean))) for _ in range(count)]
            for name in ["R", "load", "f_y"][: rng.randint(1, 3)]
            for mean in [rng.choice([40, 350, -7, 1500])]
        }
        text = written(rng, columns)
        try:
            with warnings.catch_warnings(action="ignore"):
                found = read_data(
                    saved(text, rng.choice(["utf-8", "utf-16"])), rng.choice([None, [*columns]])
                )
        except InputError as error:
            assert "thousands separator" in str(error), text
        else:
            found.pop("id", None)
            assert found == {name: [*map(float, cells)] for name, cells in columns.items()}, text
            right += 1
    assert right > 130
