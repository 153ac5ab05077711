from pathlib import Path

import pytest

import surrel as sr
from benchmarks.dakota_drivers import DRIVERS, by_surrel
from tests.models.solvers import lines, run

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_dakota_driver_gets_the_file_that_dakota_writes(tmp_path):
    (tmp_path / "driver.sh").write_text(
        f'#!/bin/sh\ncp "$1" {tmp_path}/seen\nprintf "1.5 stress\\n2.5D0\\n" > "$2"'
    )
    model = sr.DakotaDriver(["./driver.sh"], ["stress", "sag"], folder=tmp_path, store="runs")
    assert run(model, {"R": 50.25, "S": -2.5e-7})[0].responses == {"stress": 1.5, "sag": 2.5}
    assert lines(tmp_path / "seen") == lines(FIXTURES / "dakota-6.24-params.in")


@pytest.mark.parametrize("name", DRIVERS)
def test_drivers_succeed_and_fail_as_in_dakota(tmp_path, name):
    assert by_surrel(name, tmp_path) == DRIVERS[name].responses
