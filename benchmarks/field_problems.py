"""Rough random fields, with hundreds of modes each. Every g takes rows of its inputs, or one of each.

The values of pf are from importance sampling of the model in its modes, with standard errors of 0.3 to 1.4%.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

import surrel as sr


@dataclass(frozen=True)
class FieldCase:
    inputs: dict
    g: Callable
    pf: float

    def problem(self):
        return sr.Problem(self.inputs, self.g)


def centres(count):
    return (np.arange(count) + 0.5) / count


def square(count):
    return np.array([(x, y) for x in centres(count) for y in centres(count)])


LINE, SOIL, AQUIFER = centres(256), square(20), square(10)


def footing(E, q):
    """A settlement, from the compliance of the soil near the middle of one edge."""
    influence = np.exp(-np.hypot(SOIL[:, 0] - 0.5, SOIL[:, 1]) / 0.15)
    return 1.9 - q * ((1 / E) @ influence) / influence.sum()


def two_fields(c, f):
    """Cohesion and friction along a slip surface."""
    return np.mean(c * np.sin(np.pi * LINE) + f * LINE, axis=-1) - 0.92


def weakest_stretch(r, S):
    """Any quarter of the length may fail, at its mean strength."""
    return uniform_filter1d(r, 64, axis=-1)[..., 32:-32].min(axis=-1) - 0.58 * S


def weakest_section(r, M):
    """A beam under a parabolic moment fails wherever that exceeds the strength."""
    return (r / (4 * LINE * (1 - LINE))).min(axis=-1) - 0.55 * M


def seepage(k):
    """The flow through a square of 10 by 10 cells under a unit head, by finite volumes."""
    cells = np.arange(100).reshape(10, 10)
    first = np.r_[cells[:-1].ravel(), cells[:, :-1].ravel()]
    second = np.r_[cells[1:].ravel(), cells[:, 1:].ravel()]
    matrix, inflow = np.zeros((*k.shape, 100)), 2 * k * (cells.ravel() < 10)
    matrix[..., first, second] = matrix[..., second, first] = -2 / (1 / k[..., first] + 1 / k[..., second])
    matrix[..., cells.ravel(), cells.ravel()] = inflow + 2 * k * (cells.ravel() >= 90) - matrix.sum(axis=-1)
    head = np.linalg.solve(matrix, inflow[..., None])[..., 0]
    return 1.7 - (inflow * (1 - head)).sum(axis=-1)


def lognormal_field(cov, points, length):
    return sr.RandomField(sr.LogNormal(1, cov), points, length=length)


FIELDS = {
    "footing": FieldCase({"E": lognormal_field(0.3, SOIL, 0.3), "q": sr.Gumbel(1, 0.1)}, footing, 4.24e-3),
    "two-fields": FieldCase(
        {"c": lognormal_field(0.3, LINE, 0.05), "f": sr.RandomField(sr.Normal(1, 0.15), LINE, length=0.2)},
        two_fields,
        1.95e-3,
    ),
    "weakest-stretch": FieldCase(
        {"r": lognormal_field(0.15, LINE, 0.1), "S": sr.LogNormal(1, 0.1)}, weakest_stretch, 7.09e-4
    ),
    "weakest-section†": FieldCase(
        {"r": lognormal_field(0.12, LINE, 0.2), "M": sr.Gumbel(1, 0.12)}, weakest_section, 2.60e-3
    ),
    "seepage†": FieldCase({"k": lognormal_field(1.0, AQUIFER, 0.2)}, seepage, 2.61e-3),
}
