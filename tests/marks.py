"""Cases that only `make test-long` runs."""

import pytest


def long(*values, marks=()):
    return pytest.param(*values, marks=[pytest.mark.long, *marks])


def seeds(count):
    """All but the first are long."""
    return [0, *map(long, range(1, count))]
