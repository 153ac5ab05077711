"""Sizes past which surrel refuses at once instead of running out of time or memory."""

INPUTS = 10_000
SURROGATE_INPUTS = 2_000
# Beyond this only "gp" serves, as it can reduce the inputs to a few coordinates.
UNREDUCED_INPUTS = 200
SURROGATE_RUNS = 600
# Among more runs, a search for structure takes too long: no new pieces are sought, and a process in a few
# coordinates takes the newest.
SEARCHED_RUNS = 400
FIELD_POINTS = 1_000_000
CORRELATED = 1_000
PARAMETERS = 200
MEASURED_RESPONSES = 50
LEVELS = 1_001
MODELS = 8
RECORDS = 1_000
VERTEX_PARAMETERS = 12
FOCAL_COMBINATIONS = 100_000
TYPE_COMBINATIONS = 1_024
FREE_PBOXES = 12
# Each further load that varies in time makes an analysis about twenty times slower.
LOADS = 4
AGES = 2_001
REPRESENTATIVE_POINTS = 100_000
REPRESENTATIVE_NUMBERS = 10**8
HISTORY_NUMBERS = 10**7
TABLE_CELLS = 2_000_000
FILE_BYTES = 50_000_000
EXPRESSION_LENGTH = 20_000
NESTING = 200

# Work on larger arrays goes in chunks.
NUMBERS_AT_ONCE = 2_000_000
# Below this a probability counts as zero: `tol` is not asked of it.
NEGLIGIBLE = 1e-12


def surrogate_runs(inputs: int) -> int:
    """The most runs that a surrogate learns from: enough for a plane in so many inputs, and then some."""
    return SURROGATE_RUNS + (inputs if inputs > UNREDUCED_INPUTS else 0)
