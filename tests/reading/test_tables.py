import contextlib
import math
import random

import openpyxl
import pytest

from surrel import InputError, limits, read_data
from surrel.reading.tables import read_table
from tests.models.solvers import capped, start, succeeds

CLEAN = 'id,R,S\nA,31.25,1250.5\nB,"[4.68, 5.75]",980\nC,>30,-12.5\n'
GERMAN = "id;R;S\nA;31,25;1.250,5\nB;[4,68; 5,75];980\nC;> 30;-12,5\n"
DATA = {"R": [31.25, (4.68, 5.75), (30, math.inf)], "S": [1250.5, 980, -12.5]}
ROWS = [["id", "R", "S"], ["A", 31.25, 1250.5], ["B", "[4.68, 5.75]", 980], ["C", ">30", -12.5]]


VARIANTS = {
    "clean": CLEAN,
    "decimal commas": GERMAN,
    "declared separator": "sep=;\n" + GERMAN,
    "marks differ by column": GERMAN.replace("31,25", "31.25").replace("4,68; 5,75", "4.68, 5.75"),
    "tabs": GERMAN.replace("; ", ", ").replace(";", "\t"),
    "unquoted interval": CLEAN.replace('"', ""),
    "title and gaps": "Tensile tests, series 3\n\n" + CLEAN.replace("\n", "\r\n,,\r\n"),
    "units row": CLEAN.replace("S\n", "S\n-,MPa,kN\n"),
    "comments": "# rig 2\n" + CLEAN + "# D,1,2\n",
    "numbered specimens": CLEAN.replace("A,", "#1,").replace("B,", "#2,"),
    "lettered specimens": CLEAN.replace("A,", "#1a,").replace("B,", "#3b,").replace("C,", "#S3,"),
    "summary rows": CLEAN + "Mean,20,700\nStd. dev.,3,4\nTotal,,2218\n",
    "dates": GERMAN.replace("A;", "01.03.2024;").replace("B;", "2024-03-02;"),
    "missing values": CLEAN + "D,n/a,\n",
    "typography": CLEAN.replace("-12.5", "−12.5").replace("1250", "1\xa0250").replace(">", "≥"),
    "trailing minus": CLEAN.replace("-12.5", "12.5-"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "xlsx": ROWS,
    "xlsx with title and total": [
        ["Tensile tests"],
        [],
        *([None, *row] for row in ROWS),
        [None, "Total", 1, 2],
    ],
    "xlsx with numbers as text": [[str(cell) for cell in row] for row in ROWS],
}


@pytest.mark.parametrize("name", VARIANTS)
def test_lab_variants_equal_the_clean_file(saved, name):
    assert read_data(saved(VARIANTS[name])) == DATA


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_units_in_headings(saved, encoding):
    assert read_data(saved(GERMAN.replace("R", "R [N/mm²]"), encoding), ["R", "s"])["R"] == DATA["R"]


@pytest.mark.parametrize("text", ["R\n31,25\n29,5\n", "Tests\nR\nn/a\n31.25\n29.5\n"])
def test_a_single_column(saved, text):
    assert read_data(saved(text)) == {"R": [31.25, 29.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("R,S\n1,2\nabout 3,4\n", "row 3, column 'R'.*about 3"),
        ("R,S\n#DIV/0!,2\n3,4\n", "row 2, column 'R'.*DIV"),
        ("R\n#REF!\n3\n", "row 2, column 'R'.*REF"),
        ("R,S\n1,2\n10³,4\n", "row 3, column 'R'"),
        ("R,S\n1,2\n4.5-5,4\n", "row 3, column 'R'.*interval"),
        ("R,S\n[5, 4],2\n", "row 2, column 'R'.*reversed"),
        ('R,S\n"1,250",2\n', "row 2, column 'R'.*thousands separator"),
        ("R,S\n1,2\n3,5,4,5\n", "row 3.*semicolons"),
        ("R,R\n1,2\n", "appears twice"),
        ("R,S\n", "needs a row of column names"),
        ([["R"], [1.5], ["=A2*2"]], "row 3, column 'R'"),
        ([["R"], [1.5], ["1,250"]], "row 3, column 'R'.*thousands separator"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
    ],
)
def test_doubtful_tables_are_refused_with_place_and_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_data(saved(content))


THREE = "id,R\nA,41\nB,43\nC,45\n"
FIVE = "id;R;S\n" + "".join(f"P{k};{r};{s}\n" for k, (r, s) in enumerate(zip(
    ["41,2", "43,9", "45,1", "40,3", "44,4"], ["7", "9", "8", "12", "10"], strict=True)))  # fmt: skip


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "count"),
    [
        (THREE + "Mean,43\nSD,2\nn,3\n", 3),
        (THREE + "Mean,43\nSD,2\nN,3\n", 3),
        (THREE + "5% fractile,39.7\n", 3),
        (THREE + "5%-Wert,36.26\n", 3),
        (THREE + "Standardabweichung,2\n", 3),
        (THREE + "平均,43\n標準偏差,2\n", 3),
        (THREE + "D,43\n", 4),
        (THREE + "D,43\nMean,43\n", 4),
        (THREE + "Retest,44.2\n", 4),
        (THREE + "Retest,44.2\nMedia,43.3\nDesviación,1.74\n", 4),
        (THREE + "Mean,43\nD,50\nE,52\nMean,51\n", 5),
        ("id,R\nMean,43\nSD,2\nA,41\nB,43\nC,45\n", 3),
        ("case,R\nmin,41\nmax,43\nwind,47\n", 3),
        ("site,R\nLyon,41.3\nNice,43.9\nPau,45.1\nMoyenne,43.43\nÉcart-type,1.94\n", 3),
        (FIVE + "Среднее;42,98;9,2\nОтклонение;2,10;1,92\nЧисло;5;5\n", 5),
        (FIVE + ";214,9;46\n", 5),
        ("R\n10\n30\n20\n", 3),
    ],
)
def test_summary_rows_are_told_by_their_values(saved, text, count):
    assert len(read_data(saved(text))["R"]) == count


@pytest.mark.parametrize(
    ("text", "count", "verdict"),
    [
        (THREE + "Keskiarvo,43\n", 3, "left out"),
        (THREE + "Retest,45\n", 4, "kept"),
        ("id,R\nA,41\nB,43\nMoyenne,42\nValeur retenue,35\n", 2, "left out"),
        ("id,R\nP1,41.3\nP2,43.9\nP3,45.1\nRetest,43.4\n", 3, "left out"),
        ("R\n41\n43\n45\n43\n2\n3\n", 3, "left out"),
        ("site,R\nLyon,41\nNice,43\nPau,45\nMetz,43\n", 4, "kept"),
    ],
)
def test_a_row_that_could_be_either_is_named(saved, text, count, verdict):
    with pytest.warns(UserWarning, match=f"rows? 5.*{verdict}"):
        assert len(read_data(saved(text))["R"]) == count


@pytest.mark.filterwarnings("ignore:.*was kept")
def test_observations_are_not_taken_for_summaries(saved):
    rng = random.Random(1)
    for _ in range(300):
        values = [round(rng.gauss(40, 3), rng.choice([0, 0, 1])) for _ in range(rng.randint(2, 12))]
        label = rng.choice(["", "S{},", "{},"])
        text = ("id,R\n" if label else "R\n") + "".join(
            f"{label.format(k)}{v}\n" for k, v in enumerate(values)
        )
        assert read_data(saved(text))["R"] == values


def test_random_tables_are_read_exactly_or_refused_as_ambiguous(saved):
    rng, right = random.Random(0), 0
    for _ in range(300):
        delimiter, mark = rng.choice(
            [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", ".")]
        )
        form, quote = rng.choice(["{:.2f}", "{:.3f}", "{:.4e}", "{!r}", "{:.0f}"]), rng.choice(["", '"'])
        names, count = ["R", "load", "f_y"][: rng.randint(1, 3)], rng.randint(1, 6)
        cells = {n: [form.format(rng.gauss(0, 10 ** rng.randint(0, 4))) for _ in range(count)] for n in names}
        rows = [names, *zip(*cells.values(), strict=True)]
        text = rng.choice(["", "Results\n\n"]) + rng.choice(["\n", "\r\n", "\n\n"]).join(
            delimiter.join(quote + cell.replace(".", mark) + quote for cell in row) for row in rows
        )
        try:
            found = read_data(saved(text, rng.choice(["utf-8", "utf-16"])))
        except InputError as error:
            assert "thousands separator" in str(error), text
        else:
            assert found == {name: list(map(float, cells[name])) for name in names}, text
            right += 1
    assert right > 280


def test_mangled_files_raise_nothing_but_input_errors(saved):
    rng = random.Random(0)
    for source, count in ((CLEAN, 300), (GERMAN, 300), (ROWS, 40)):
        original = saved(source).read_bytes()
        for _ in range(count):
            data = bytearray(original)
            for _ in range(rng.randint(1, 4)):
                place = rng.randrange(len(data))
                data[place : place + rng.choice([1, 1, 1, 3])] = rng.choices(b'\0\n\r",;[]#-.1e\xff', k=1)
            with contextlib.suppress(InputError):
                read_data(saved(bytes(data)))


def test_tables_past_the_limits_are_refused_cheaply(tmp_path):
    (tmp_path / "long").write_text("R,S\n" + "1,2\n" * limits.TABLE_CELLS)
    (tmp_path / "ragged").write_text(
        ",".join(f"c{i}" for i in range(30_000)) + "\n" + "1," * 29_999 + "1\n" * 30_000
    )
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    book = openpyxl.Workbook()
    for row in range(1, 200):
        book.active.cell(row, 16_000, 1)
    book.save(tmp_path / "sparse")
    assert succeeds(start(capped, read_table, *tmp_path.iterdir()))
