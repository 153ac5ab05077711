"""On files that OpenSees wrote. The expected values are those that it gave to the script."""

import shutil
from pathlib import Path

import pytest

import surrel as sr

FOLDER = Path(__file__).parents[2] / "fixtures" / "opensees"
LEAST, GREATEST, FORCE = -0.27260560788570704, 0.11012432777053913, 3.0287197587039016


def read(*arguments, folder=FOLDER, **options):
    return sr.OpenSees(*arguments, **options)(folder)


@pytest.mark.parametrize(("pick", "value"), [("min", LEAST), ("max", GREATEST), ("absmax", -LEAST)])
@pytest.mark.parametrize(
    ("file", "options"),
    [
        *(
            (name, {"column": 1, "time": True})
            for name in ("disp.out", "disp.csv", "envelope.out", "envelope.csv")
        ),
        *((name, {"column": 1, "time": False}) for name in ("untimed.out", "envelope-untimed.out")),
        *((name, {"node": 3}) for name in ("disp.xml", "envelope.xml")),
        ("disp.out", {"time": True}),
    ],
)
def test_every_kind_of_recorder_gives_the_peaks(file, options, pick, value):
    assert read(file, pick=pick, **options) == pytest.approx(value, rel=1e-5)


def test_elements_and_histories():
    assert read("force.xml", element=2, response="P2_1", pick="max") == pytest.approx(FORCE, rel=1e-5)
    history = read("disp.xml", node=3, pick="all", until=1.2)
    assert len(history) == 12 and history[6] == pytest.approx(LEAST, rel=1e-5)


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        ("disp.out", {"pick": "max"}, "whether it starts with the time"),
        ("disp.out", {"time": True, "until": 2, "pick": "max"}, "stopped early"),
        ("disp.out", {"time": True, "node": 3}, "does not name its columns"),
        ("disp.xml", {"node": 9}, "no such column. It has node 2"),
        ("disp.xml", {"pick": "last"}, "Choose one"),
        ("envelope.xml", {"node": 3, "pick": "last"}, "is an envelope"),
    ],
)
def test_what_could_mean_two_things_is_refused(file, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(file, **options)


def test_a_file_that_was_not_closed_is_refused(tmp_path):
    path = Path(shutil.copy(FOLDER / "disp.out", tmp_path))
    path.write_text(path.read_text()[:-12])
    with pytest.raises(ValueError, match="cut short"):
        read("disp.out", time=True, pick="absmax", folder=tmp_path)


def test_a_load_factor_that_falls_must_reach_its_end(tmp_path):
    (tmp_path / "push.out").write_text("-0.25 1\n-0.5 2\n")
    assert read("push.out", folder=tmp_path, time=True, until=-0.5, pick="max") == 2
    with pytest.raises(ValueError, match="stopped early"):
        read("push.out", folder=tmp_path, time=True, until=-1, pick="max")


def test_the_times_of_an_envelope_are_not_taken_for_values(tmp_path):
    (tmp_path / "peaks.out").write_text("20 -8 20 -8\n10 4 10 4\n20 8 20 8\n")
    with pytest.warns(UserWarning, match="envelope with times"):
        assert read("peaks.out", folder=tmp_path, time=False, pick="absmax") == 8
