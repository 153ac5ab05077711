import pytest

import surrel as sr
from surrel.reading.units import handy, in_thousands, size_of
from surrel.study.study import load_study

pytestmark = pytest.mark.filterwarnings("error")
CORES = "\n41\n43.5\n45\n38\n"


@pytest.mark.parametrize(
    ("first", "second"),
    [("MPa", "N/mm²"), ("MPa", "MN m^-2"), ("kNm", "kN·m"), ("ksi", "kip/in2"), ("Hz", "1/s"), ("µm", "um")],
)
def test_spellings_of_one_unit_agree(first, second):
    assert size_of(first) == pytest.approx(size_of(second))


@pytest.mark.parametrize("heading", ["P [kip]", "P [N]", "P (MN)", "P\nkips", "P [mm]"])
def test_data_in_another_unit_are_refused(saved, heading):
    data, message = sr.read_data(saved(heading + CORES), ["P"]), "is in .*, but the input is in kN"
    problem = sr.Problem({"P": sr.Normal(sr.Normal(40, 5), 3, unit="kN")}, "P - 20")
    for use in (sr.fit, sr.nonparametric, sr.bootstrap):
        with pytest.raises(sr.InputError, match=message):
            use(data["P"], unit="kN")
    with pytest.raises(sr.InputError, match=message):
        sr.update(problem, data)
    with pytest.raises(sr.InputError, match=message):
        sr.calibrate(problem, data, noise=1.0)


@pytest.mark.parametrize("heading", ["P [kN]", "P [KN]", "P (cores)", "P"])
def test_data_in_the_same_unit_or_in_none_are_taken(saved, heading):
    assert sr.nonparametric(sr.read_data(saved(heading + CORES), ["P"])["P"], unit="kN").unit == "kN"


def test_a_unit_that_cannot_be_compared_is_named(saved):
    with pytest.warns(UserWarning, match="is in sthenes, and the input in kN"):
        sr.nonparametric(sr.read_data(saved("P [sthenes]" + CORES), ["P"])["P"], unit="kN")


@pytest.mark.parametrize("kind", ["fit", "coupons", "from_data"])
def test_a_study_holds_its_tables_against_its_units(saved, tmp_path, kind):
    saved("P [kip]" + CORES)
    study = f'[inputs.P]\n{kind} = {{ file = "data" }}\nunit = "kN"\n[model]\nexpression = "P - 20"\n'
    (tmp_path / "study.toml").write_text(study)
    with pytest.raises(sr.InputError, match="kip, but the input is in kN"):
        load_study(tmp_path)


@pytest.mark.parametrize(
    ("unit", "value", "expected"),
    [
        ("Pa", 1.8e8, (1e6, "MPa")), ("kPa", 3e7, (1e6, "GPa")), ("N/m²", -5e4, (1e3, "kN/m²")),
        ("N", 4e9, (1e6, "MN")), ("N", 4500, (1, "N")), ("N/mm2", 2.1e5, (1, "N/mm2")), ("", 1e9, (1, "")),
    ],
)  # fmt: skip
def test_a_handy_unit(unit, value, expected):
    assert handy(unit, [value, None, 0]) == expected


def test_exponents_go_in_threes():
    shown = [in_thousands(value, 4) for value in (1.8e8, -2.1e11, 999.96e6, 1234.5678, 1e6)]
    assert shown == ["180e6", "-210e9", "1e9", "1235", "1e6"]
