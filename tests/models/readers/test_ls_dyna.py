"""On files that lasso-python writes here: two shells of two parts, of which one is deleted at the end."""

import numpy as np
import pytest

import surrel as sr

PLACES = np.array([[x, y, 0.0] for x in (10, 11, 12) for y in (0, 1)])
STRESS = np.arange(3 * 2 * 3 * 6, dtype=float).reshape(3, 2, 3, 6)


@pytest.fixture
def read(tmp_path):
    from lasso.dyna import D3plot

    plot = D3plot()
    plot.arrays.update(
        node_coordinates=PLACES,
        node_ids=np.arange(101, 107),
        element_shell_node_indexes=np.array([[0, 2, 3, 1], [2, 4, 5, 3]]),
        element_shell_part_indexes=np.array([0, 1]),
        element_shell_ids=np.array([7, 9]),
        part_ids=np.array([30, 40]),
        timesteps=np.array([0, 0.1, 0.2]),
        node_displacement=PLACES + np.array([0, 2, 1])[:, None, None] * np.arange(18).reshape(6, 3) / 4,
        element_shell_stress=STRESS,
        element_shell_is_alive=np.array([[1.0, 2], [1, 2], [1, 0]]),
    )
    plot.write_d3plot(str(tmp_path / "d3plot"), single_file=False)
    (tmp_path / "messag").write_text(" N o r m a l    t e r m i n a t i o n\n")
    return lambda *what, **where: sr.LsDyna("d3plot", *what, **where)(tmp_path)


def test_displacements_are_from_the_first_position(read):
    assert read("displacement", "x", node=102, increment="all", pick="all") == [0, 1.5, 0.75]
    assert read("displacement", "z", set=30, pick="max") == 11 / 4


def test_stresses_leave_out_deleted_elements(read):
    assert read("stress", "yz", pick="all") == STRESS[2, 0, :, 4].tolist()
    assert read("stress", "xz", element=9, increment=2, pick="max") == STRESS[1, 1, 2, 5]
    assert read("stress", "xx", set="40", increment="all", pick="max") == STRESS[1, 1, 2, 0]
    with pytest.raises(ValueError, match="no single part 50"):
        read("von_mises", set=50, pick="max")
    with pytest.raises(sr.InputError, match="no quantity 'reaction'"):
        read("reaction", "x")


def test_with_no_log_later_states_may_be_missing(read, tmp_path):
    (tmp_path / "messag").unlink()
    with pytest.warns(UserWarning, match="has not ended"):
        assert read("displacement", "x", node=102) == 0.75


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("messag", b" E r r o r   t e r m i n a t i o n\n", "gave up"),
        ("messag", b" 5000 t 1.0E-03 dt 2.0E-07 flush i/o buffers\n", "cut short"),
        ("d3plot02", None, "d3plot02 is missing"),
        ("d3plot02", 100, "d3plot02 is cut short"),
        ("d3plot03", 100, "d3plot03 is cut short"),
    ],
)
def test_a_job_that_did_not_end_well_is_refused(file, content, message, read, tmp_path):
    if content is None:
        (tmp_path / file).unlink()
    else:
        (tmp_path / file).write_bytes((tmp_path / file).read_bytes()[:content] if content == 100 else content)
    with pytest.raises(ValueError, match=message):
        read("displacement", "x", node=102)
