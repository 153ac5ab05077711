"""The Nastran frame against a stiffness method of its own, and the notebook in a real kernel."""

import shutil

import numpy as np
import pytest
from scipy import stats

import surrel as sr
from surrel.study.output import run_study
from tests.examples.test_quick_examples import EXAMPLES, load
from tests.models.solvers import require_mystran

AREA, INERTIA, FIBRE = 5.38e-3, 8.356e-5, 0.15
NODES = np.array([[0, 0], [0, 4], [3, 4], [6, 4], [6, 0]], dtype=float)


def frame(wind, crane):
    """For E = 1: the sway, and the stress in both flanges at both ends of each member."""
    stiffness, members = np.zeros((15, 15)), []
    for first in range(4):
        length = np.linalg.norm(along := NODES[first + 1] - NODES[first])
        c, s = along / length
        # From the ends' displacements to the stretch, and to each end's rotation against the chord.
        chord = np.array([-s, c, 0, s, -c, 0]) / length
        strains = np.array([[-c, -s, 0, c, s, 0], chord + np.eye(6)[2], chord + np.eye(6)[5]])
        forces = (
            np.array([[AREA, 0, 0], [0, 4 * INERTIA, 2 * INERTIA], [0, 2 * INERTIA, 4 * INERTIA]]) / length
        )
        own = slice(3 * first, 3 * first + 6)
        stiffness[own, own] += strains.T @ forces @ strains
        members.append((own, forces @ strains))
    moved = np.zeros(15)
    moved[3:12] = np.linalg.solve(stiffness[3:12, 3:12], [wind, 0, 0, 0, -crane, 0, 0, 0, 0])
    ends = [matrix @ moved[own] for own, matrix in members]
    return moved[3], np.array(
        [n / AREA + side * m * FIBRE / INERTIA for n, *moments in ends for m in moments for side in (1, -1)]
    )


@pytest.mark.slow
def test_the_nastran_frame_goes_to_a_report(tmp_path):
    require_mystran()
    (result,) = run_study(load("frame_nastran/study.toml", tmp_path), tmp_path / "results", False)
    others = {
        "E": sr.LogNormal(210e9, cov=0.03),
        "fy": sr.LogNormal(280e6, cov=0.07),
        "crane": sr.Normal(90e3, cov=0.12),
    }
    E, fy, crane = sr.Problem(others, "E").sample(2**15).values()
    (sway, by_wind), (sag, by_crane) = frame(1, 0), frame(0, 1)
    yielding = (fy[:, None] - np.sign(by_wind) * np.outer(crane, by_crane)) / np.abs(by_wind).clip(1e-9)
    worst = np.minimum(yielding.min(axis=1), (4 / 150 * E - sag * crane) / sway)
    for mean, found in ((35e3, result.lower), (42e3, result.upper)):
        scale = 0.25 * mean * 6**0.5 / np.pi
        assert found == pytest.approx(
            stats.gumbel_r(mean - np.euler_gamma * scale, scale).sf(worst).mean(), rel=0.05
        )
    assert result.converged and "Target met" in (tmp_path / "results/report.html").read_text()


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(shutil.copy(EXAMPLES / "notebook/rod.ipynb", tmp_path), 4)
    checks = (
        "assert result.converged and result.calls < 40\n"
        "assert abs(result.upper / sr.pbox_bounds(problem.with_model(solver)).upper - 1) < 0.05\n"
        "assert np.mean(np.abs(margin - line['fy'] + solver(**line)['stress']) < 3 * std + 0.1) > 0.9"
    )
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    shown = [
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for kind in output.get("data", ())
    ]
    assert "text/html" in shown
