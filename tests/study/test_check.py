"""Slips of sign, unit and output are named first, by `surrel check` and by an analysis."""

import pytest

import surrel as sr
from tests.models.readers.test_calculix import bar
from tests.models.solvers import require_calculix, write
from tests.study.test_cli import STUDY, surrel

E = {"E": sr.LogNormal(210e3, cov=0.05)}


def frequency(E):
    return {"f": 12e3 * (E / 210e3) ** 0.5, "mode": 1.0}


SLIPS = {
    "f - 11": "absurdly safe.*units",
    "11e6 - f": "absurdly safe.*units",
    "f + 11e3": "absurdly safe.*sign",
    "11e3 - f": "already fails.*sign.*units",
    "f - 11e6": "already fails.*sign.*units",
    "mode - 0.5": "never varies: mode = 1",
}


@pytest.mark.parametrize(("limit_state", "words"), SLIPS.items())
def test_an_analysis_names_the_slip_before_its_answer(limit_state, words):
    result = sr.failure_probability(sr.Problem(E, frequency, limit_state))
    assert str(result).splitlines()[1].startswith("Check the study:")
    assert result.slips == result.warnings[:1]
    with pytest.raises(ValueError, match=words):
        raise ValueError(result.warnings[0])


@pytest.mark.parametrize("limit_state", ["f - 11e3", "f - 10.2e3", "12.1e3 - f"])
def test_a_sound_study_has_none(limit_state):
    assert not sr.failure_probability(sr.Problem(E, frequency, limit_state)).slips


def test_a_response_that_never_varies_gives_no_converged_answer():
    assert not sr.failure_probability(sr.Problem(E, frequency, "mode - 2")).converged


@pytest.mark.slow
def test_a_reversed_sign_gets_no_advice_to_measure():
    problem = sr.Problem({"E": sr.LogNormal(sr.Interval(200e3, 220e3), cov=0.05)}, frequency, "11e3 - f")
    result = sr.analyze(problem, target_pf=1e-3, tol=0.2)
    assert result.slips and "Learning more" not in str(result)


@pytest.mark.parametrize(
    ("limit_state", "first"), [("R - S", "is valid"), ("S - R", "fails"), ("R - S + 1e4", "safe")]
)
def test_check_says_it_first_and_its_runs_are_reused(tmp_path, limit_state, first):
    write(tmp_path, {"study.toml": STUDY + f'expression = "{limit_state}"\nstore = "runs"'})
    shown = surrel("check", tmp_path)
    assert first in shown.splitlines()[0] and "limit state = " in shown
    surrel("check", tmp_path)
    assert "3 finished" in surrel("status", tmp_path)


def test_check_shows_every_match_of_a_regex_and_the_place_of_a_reader(tmp_path):
    require_calculix()
    deck = bar("*END STEP").replace("1000.0, 0.", "{{ E }}, 0.")
    study = r"""limit_state = "f1 - 0.3"
inputs.E = { distribution = "lognormal", mean = 1000, cov = 0.05 }
analysis = [{ method = "failure_probability" }]
[model]
command = ["ccx", "bar"]
templates."bar.inp" = "bar.j2"
outputs.f1 = { file = "bar.dat", regex = '^\s*1\s+\S+\s+\S+\s+(\S+)' }
outputs.first = { calculix = "bar.dat", quantity = "frequency", mode = 1 }"""
    write(tmp_path, {"bar.j2": deck, "study.toml": study})
    shown = surrel("check", tmp_path)
    assert "Check the output f1: it matches in" in shown.partition("is valid")[0]
    assert "under 'E I G E N V A L U E O U T P U T'" in shown and shown.count("→ line") == 1
    assert "first = 0.40" in shown and "the only value, at mode 1" in shown
