"""Small files in the layouts of Abaqus's manual, written here."""

import struct

import numpy as np
import pytest

import surrel as sr

END = "\n          THE ANALYSIS HAS BEEN COMPLETED\n"
NEW_PAGE = (
    "1\n\n   Abaqus 2024          Date 01-Jan-2025   Time 10:00:00\n   For use by a licensee\n\n"
    " A title                                  STEP    1  INCREMENT    1\n"
    "                                          TIME COMPLETED IN THIS STEP   0.00\n"
)


def step(number, kind="STATIC ANALYSIS"):
    return f"\n                        S T E P       {number}     {' '.join(kind)}\n"


def increment(number, time):
    return f"\n   INCREMENT  {number} SUMMARY\n STEP TIME COMPLETED  {time} ,  TOTAL TIME COMPLETED  {time}\n"


def table(opening, labels, variables, *rows):
    body = "\n".join(f"     {row}" for row in rows) or "   ALL VALUES IN THIS TABLE ARE ZERO"
    return (
        f"\n   THE FOLLOWING TABLE IS PRINTED {opening}\n\n       {labels} FOOT-  {variables}\n"
        f"            NOTE\n\n{body}\n\n MAXIMUM    9.E+09\n AT NODE         77\n"
    )


def of_nodes(name, variables, *rows):
    return table(f"FOR NODES BELONGING TO NODE SET {name}", "NODE", variables, *rows)


def of_elements(kind, variables, *rows, labels="ELEMENT  PT"):
    opening = f"AT THE INTEGRATION POINTS FOR ELEMENT TYPE {kind} AND ELEMENT \n   SET WEB"
    return table(opening, labels, variables, *rows)


def dat(folder, *parts):
    (folder / "job.dat").write_text("".join(parts))
    return lambda *what, **where: sr.Abaqus("job.dat", *what, **where)(folder)


def test_steps_increments_and_rows_of_zeros(tmp_path):
    read = dat(
        tmp_path, step(1), increment(1, 0.5), of_nodes("TIP", "U1 U2 UR3"),
        increment(2, 1.0),
        of_nodes("TIP", "U1 U2 UR3", "4   3.0E+00 -4.0E+00  9.", NEW_PAGE + "     5   1.5-101 -1. 9."),
        step(2), increment(1, 2.0), of_nodes("TIP", "U1 U2 UR3", "5  2.0 -2.0 9."),
        of_nodes("WALL", "RF2", "1  10.", "2  20."), of_nodes("CORNER", "RF2", "2  20."), END,
    )  # fmt: skip
    assert read("displacement", "y", node=4, step="all", increment="all", pick="all") == [0, -4, 0]
    assert read("displacement", "magnitude", step=1, set="tip", pick="max") == 5
    assert read("displacement", "x", step=1, node=5) == 1.5e-101 and read("displacement", "x", node=5) == 2
    assert read("reaction", "y", pick="sum") == 30
    for what, message in [(("displacement", "z"), "only x, y"), (("reaction", "magnitude"), "no magnitude")]:
        with pytest.raises(ValueError, match=message):
            read(*what, pick="max")
    with pytest.raises(ValueError, match="no reaction for set TIP, only for WALL, CORNER"):
        read("reaction", "y", set="TIP")


def test_stresses_need_all_their_components(tmp_path):
    shell = of_elements(
        "S4R", "S11 S22 S12", "7  1  1  OR  3. 3. 0.", "7  1  5  OR -4. -1. 0.", labels="ELEMENT PT SEC"
    )
    read = dat(
        tmp_path, step(1), increment(1, 1.0), shell, "\n OR: *ORIENTATION USED FOR THIS ELEMENT\n", END
    )
    assert read("von_mises", element=7, pick="all") == pytest.approx([3, 13**0.5])
    assert read("principal_stress", "max", set="web", pick="all") == [3, -1]
    with pytest.warns(UserWarning, match="own axes"):
        assert read("stress", "xx", pick="min") == -4
    with pytest.raises(ValueError, match="only xx, yy, xy of the stress, and so no von_mises"):
        dat(tmp_path, of_elements("C3D8", "S11 S22 S12", "1  1  3. 3. 0."), END)("von_mises")
    assert dat(tmp_path, of_elements("C3D8", "S11 MISES", "1  1  3. 8."), END)("von_mises") == 8


def test_eigenvalues_and_their_modes(tmp_path):
    heading = "\n        E I G E N V A L U E    O U T P U T\n"
    read = dat(
        tmp_path, step(1, "EIGENVALUES"), heading,
        " MODE NO  EIGENVALUE  FREQUENCY\n   1  39.478  6.2832  1.0  5.  0.\n",
        "\n     P A R T I C I P A T I O N   F A C T O R S\n   1  7. 7. 7. 7.\n",
        "\n        E I G E N V A L U E    N U M B E R     1\n", of_nodes("TIP", "U1 U2 U3", "4  1. 0. 0."),
        step(2, "BUCKLING"), heading, " MODE NO  EIGENVALUE\n   1  0.687\n   2  -1.5\n", END,
    )  # fmt: skip
    assert read("frequency") == 1 and read("buckling_factor", pick="all") == [0.687, -1.5]
    assert read("displacement", "x", mode=1) == 1
    with pytest.raises(ValueError, match="no displacement for a load"):
        read("displacement", "x")


def test_an_assembly_numbers_its_nodes_anew_and_a_transform_turns_them(tmp_path):
    read = dat(tmp_path, of_nodes("ASSEMBLY_BEAM-1_TIP", "U1 U2 U3", "4  1. 0. 0."), END)
    assert read("displacement", "x", set="Beam-1.Tip") == read("displacement", "x", set="TIP") == 1
    with pytest.warns(UserWarning, match="own numbering"):
        read("displacement", "x", node=4)
    (tmp_path / "job.inp").write_text("*TRANSFORM, NSET=TIP, TYPE=C\n0,0,0,0,0,1\n")
    with pytest.warns(UserWarning, match="own axes"):
        read("displacement", "x")


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("job.msg", " ***ERROR: TOO MANY ATTEMPTS MADE FOR THIS INCREMENT\n", "gave up.*TOO MANY"),
        ("job.sta", " THE ANALYSIS HAS NOT BEEN COMPLETED\n", "gave up"),
        ("job.sta", "   1     1   1     0     1     1  0.100\n", "cut short"),
        ("stdout.log", "Abaqus/Analysis exited with errors\n", "gave up"),
        ("job.dat", of_nodes("TIP", "U1", "4  1."), "cut short"),
        ("job.dat", of_nodes("TIP", "U1 U2", "4  1.") + END, "does not fit"),
        ("job.dat", step(1, "STEADY STATE DYNAMICS") + of_nodes("TIP", "U1", "4  1.") + END, "complex"),
    ],
)
def test_a_job_that_did_not_end_well_is_refused(file, text, message, tmp_path):
    read = dat(tmp_path, of_nodes("TIP", "U1", "4  1."), END)
    (tmp_path / file).write_text(text)
    with pytest.raises(ValueError, match=message):
        read("displacement", "x")


def start(procedure, step, increment):
    return [2000, float(increment), 0.0, 0.0, 0.0, procedure, step, increment, 0, 0.0, 0.0, 1.0, " " * 8]


STRESS = np.random.default_rng(0).normal(size=(60, 6))
POINTS = [[1, k // 4 + 1, k % 4 + 1, 0, 0, " " * 8, 3, 3] for k in range(60)]
RECORDS = [
    [1921, "6.23-1* ", 1], [1931, "       1", 2], [1932, 3], [1940, 1, "ASSEMBLY", "_TIP    "],
    [1902, 1, 2, 0, 0, 0, 3], [2001],
    start(1, 1, 1), [1911, 1, " " * 8], [101, 2, 0.1, 0.2, 9.0], [2001],
    start(1, 1, 2), [1911, 0, " " * 8, "C3D8    "],
    *(record for pair in zip(POINTS, STRESS.tolist(), strict=True) for record in (pair[0], [11, *pair[1]])),
    [1911, 1, " " * 8], [101, 1, 7.0, 7.0, 9.0], [101, 2, 3.0, -4.0, 9.0], [101, 3, 1.0, 1e-120, 9.0],
    [101, 2, 3.0, -4.0, 9.0], [104, 1, -5.0, 6.0, 0.0], [2001],
    start(41, 2, 1), [1980, 1, 4 * np.pi**2, 1.0], [101, 2, 1.0, 0.0, 0.0], [2001],
    start(42, 3, 1), [1980, 1, 2.5], [2001],
]  # fmt: skip


def as_text(records):
    def item(value):
        if isinstance(value, float):
            mantissa, exponent = f"{value:.15E}".split("E")
            return "D" + (mantissa + "D" * (len(exponent) == 3) + exponent).rjust(22)
        return f"A{value}" if isinstance(value, str) else f"I{len(str(value)):2}{value}"

    text = "".join("*" + "".join(map(item, [len(record) + 1, *record])) for record in records)
    return "".join(f"{text[k : k + 80].rstrip()}\r\n" for k in range(0, len(text), 80)).encode()


def as_binary(records):
    words = []
    for record in records:
        record = record + [0] * (-(len(words) + 2) % 512) * (record == [2001])  # it fills its block
        words += [
            v.encode() if isinstance(v, str) else struct.pack("<d" if isinstance(v, float) else "<q", v)
            for v in [len(record) + 1, *record]
        ]
    mark = struct.pack("<i", 4096)
    return b"".join(mark + b"".join(words[k : k + 512]) + mark for k in range(0, len(words), 512))


@pytest.mark.parametrize("encoded", [as_text, as_binary])
def test_a_results_file(encoded, tmp_path):
    def read(*what, **where):
        return sr.Abaqus("job.fil", *what, **where)(tmp_path)

    (tmp_path / "job.fil").write_bytes(content := encoded(RECORDS))
    assert read("displacement", "y", set="tip", pick="all") == [-4, 1e-120]
    assert read("displacement", "magnitude", set="TIP", pick="max") == 5
    assert read("displacement", "x", step=1, increment=1) == 0.1 and read("reaction", "x") == -5
    assert read("stress", "xz", pick="all") == pytest.approx(STRESS[:, 4])
    principal = np.linalg.eigvalsh(STRESS[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    assert read("von_mises", pick="all") == pytest.approx(np.std(principal, axis=1) * 4.5**0.5)
    assert (read("frequency"), read("buckling_factor")) == pytest.approx((1, 2.5))
    assert read("displacement", "x", step=2, mode=1) == 1
    for length in (len(content) // 2, len(content) - 30):
        (tmp_path / "job.fil").write_bytes(content[:length])
        with pytest.raises(ValueError, match="cut short"):
            read("reaction", "x")
