import pytest

import surrel as sr


@pytest.fixture
def read(tmp_path):
    def read(reader, text, encoding="utf-8"):
        (tmp_path / "out").write_bytes(text.encode(encoding))
        return reader(tmp_path)

    return read


@pytest.mark.parametrize("pattern", [r"u = (\S+)", r"u = ([\d.E+-]+)", r"u = (-?\d+\.\d+(?:E[+-]\d+)?)"])
@pytest.mark.parametrize(
    ("text", "value"), [("1.0D+7", 1e7), ("0.5771964-104", 0.5771964e-104), ("-5.28012E-003", -5.28012e-3)]
)
def test_fortran_numbers_are_read_whole(read, pattern, text, value):
    assert read(sr.Regex("out", pattern), f"u = {text}\n") == value


@pytest.mark.parametrize("text", ["*******", "NaN", "-Infinity"])
@pytest.mark.parametrize("reader", [sr.Regex("out", r"^\d (\S+)"), sr.Column("out", 1)])
def test_an_overflow_is_not_replaced_by_the_row_before(read, reader, text):
    with pytest.raises(ValueError, match="not a finite number"):
        read(reader, f"1 2.0\n2 {text}\n")


@pytest.mark.parametrize(
    ("pick", "value"),
    [("first", 1), ("last", 2), ("max", 2), ("min", -6), ("absmax", 6), ("sum", -3), ("mean", -1),
     ("all", [1, -6, 2])],
)  # fmt: skip
def test_picks(read, pick, value):
    text = "Step table\r\n# t u\r\n0.1 1\r\n0.2 -6\r\n0.3 2\r\nElapsed 3.2\r\n"
    for reader in (
        sr.Regex("out", r"^0\.\d (\S+)$", pick),
        sr.Column("out", "u", pick),
        sr.Column("out", -1, pick),
    ):
        assert read(reader, text) == read(reader, text, "utf-16") == value


def test_columns_with_delimiters_and_labels(read):
    assert read(sr.Column("out", "u"), '"t","u"\n1, 2.5\n') == 2.5
    assert read(sr.Column("out", "tip sag", delimiter="\t"), "t\ttip sag\n1\t2.5\n") == 2.5
    assert read(sr.Column("out", 1, "max"), "left 1.5\nright 0.5\n") == 1.5


@pytest.mark.parametrize(
    ("text", "cause"), [("0,1;2,5\n", "'2,5'"), ("1 2\n3", "no column"), ("", "no numbers")]
)
def test_a_doubtful_table_is_not_read(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(sr.Column("out", 1), text)


def test_json(read):
    text = '{"modes": [{"f": 1.5}, {"f": null}], "u": [1, 2e-3]}'
    assert read(sr.Json("out", "modes.0.f"), text, "utf-8-sig") == 1.5
    assert read(sr.Json("out", "u"), text) == [1, 2e-3]
    for path in ("modes.1.f", "modes.2.f", "mode"):
        with pytest.raises(ValueError, match=r"nothing at|not a finite"):
            read(sr.Json("out", path), text)


def test_faulty_readers_are_refused_when_made():
    with pytest.raises(sr.InputError, match="Did you mean 'absmax'"):
        sr.Regex("out", "(.)", "maxabs_max")
    with pytest.raises(sr.InputError, match="not valid"):
        sr.Regex("out", "(")


@pytest.mark.parametrize(
    ("heading", "text", "value"),
    [
        ("U1", "    NODE FOOT-   U1     U2\n         NOTE\n\n       7        0.1    0.2\n", 0.1),
        ("T1", "  POINT ID.   TYPE     T1     T2     T3\n        9      G      1.0    2.0    3.0\n", 1),
        ("disp", "time [s] disp [mm] force [N]\n1 2 3\n", 2),
        ("disp [mm]", "time [s] disp [mm] force [N]\n1 2 3\n", 2),
        ("force", "time (s), force (kN, factored)\n1, 3\n", 3),
        ("UZ", "NODE UX UY UZ USUM\n5 0.10E-02-0.20E-02 0.30E-02 0.37E-02\n", 0.003),
        ("tip sag", "load step  tip sag\n1  2.5\n", 2.5),
        ("u", "t u\n1 2\n\nt v\n1 9\n", 2),
        ("u", "t u\n1 2\n\nt v u\n1 9 3\n", 3),
    ],
)
def test_a_heading_finds_its_own_cells(read, heading, text, value):
    assert read(sr.Column("out", heading), text) == value


@pytest.mark.parametrize(
    ("heading", "text"),
    [
        ("U1", "NODE FOOT- U1 U2\n7 0.1 0.2\n"),
        ("T1", "POINT ID. TYPE T1 T2 T3\n9 G 1.0 2.0 3.0\n"),
        ("u", "u v\n1 0.1 0.2\n"),
        ("v", "t,u,v\n1,0,5,2\n"),
        ("u", "t u u\n1 2 3\n"),
    ],
)
def test_headings_that_do_not_line_up_are_refused(read, heading, text):
    with pytest.raises(ValueError, match=r"do not line up|twice"):
        read(sr.Column("out", heading), text)
