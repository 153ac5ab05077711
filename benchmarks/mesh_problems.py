"""Models that take a mesh size, each with the exact pf at a size of 0."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr

import surrel as sr
from benchmarks.families import drawn, physical

SIZES = [0.4, 0.2, 0.1, 0.05]
COSTS = [1, 4, 16, 64]


@dataclass(frozen=True)
class Meshed:
    inputs: dict
    model: Callable
    sizes: list
    costs: list

    def problem(self):
        return sr.Problem(self.inputs, sr.Meshes(self.model, "h", self.sizes, self.costs))

    def on_the_finest(self):
        return sr.Problem({**self.inputs, "h": self.sizes[-1]}, self.model)


@cache
def _membrane_matrices(h):
    from skfem import Basis, ElementTriP1, MeshTri
    from skfem.models.poisson import laplace, mass, unit_load

    grid = np.linspace(0, 1, round(1 / h) + 1)
    basis = Basis(MeshTri.init_tensor(grid, grid), ElementTriP1())
    return basis, laplace.assemble(basis), mass.assemble(basis), unit_load.assemble(basis)


def membrane(tension, bed, load, h):
    """The margin on the mean deflection of a square membrane on an elastic bed, in linear triangles."""
    from skfem import condense, solve

    basis, stiffness, support, area = _membrane_matrices(h)
    deflection = solve(*condense(tension * stiffness + bed * support, load * area, D=basis.get_dofs()))
    return MEMBRANE_LIMIT - area @ deflection


def membrane_pf():
    """By the double sine series, with the load integrated exactly and the rest by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    tension, bed, load = (np.log1p(cov**2) ** 0.5 for cov in (0.15, 0.25, 0.2))
    m, n = (waves[..., None, None] for waves in np.meshgrid(*[np.pi * np.arange(1, 200, 2)] * 2))
    t, k = np.exp(tension * nodes - tension**2 / 2)[:, None], 20 * np.exp(bed * nodes - bed**2 / 2)
    compliance = (64 / (m * n) ** 2 / (t * (m**2 + n**2) + k)).sum(axis=(0, 1))
    chances = ndtr(-(np.log(MEMBRANE_LIMIT / compliance) + load**2 / 2) / load)
    return float(weights @ chances @ weights / weights.sum() ** 2)


MEMBRANE_LIMIT = 0.037
MEMBRANE = Meshed(
    {
        "tension": sr.LogNormal(1, cov=0.15),
        "bed": sr.LogNormal(20, cov=0.25),
        "load": sr.LogNormal(1, cov=0.2),
    },
    membrane,
    [1 / 4, 1 / 8, 1 / 16, 1 / 32],
    COSTS,
)

CONVERGENCES = ("one power", "two powers", "oscillating", "remeshed")


def drawn_meshes(kind, convergence, seed):
    """A drawn limit state, plus an error that varies over the inputs. On the coarsest mesh it is up to 1σ."""
    exact, rng = drawn(kind, seed), np.random.default_rng([seed, *convergence.encode()])
    sample = physical(exact.inputs, rng.normal(size=(2000, len(exact.inputs))))
    median, spread = np.median(sample, axis=0), sample.std(axis=0).clip(1e-12)
    size = rng.choice([-1, 1]) * rng.uniform(0.3, 1) * np.subtract(*np.quantile(exact.g(sample), [0.84, 0.5]))
    slopes = rng.normal(size=len(median)) / spread / np.sqrt(len(median))
    order, turn, phase = rng.uniform(1, 2.5), rng.uniform(0.5, 2), rng.uniform(0, 2 * np.pi)
    shape = {
        "one power": lambda h, s: h**order,
        "two powers": lambda h, s: turn * h**order / 2 - h ** (order + 1) * (1 + turn / 2),
        "oscillating": lambda h, s: h**order * np.cos(np.pi * turn * np.log2(h) + phase),
        "remeshed": lambda h, s: h**order * (1 + 0.2 * np.sin(1e4 * s + 1 / h)),
    }[convergence]
    names = [f"x{k}" for k in range(len(median))]

    def model(h, **named):
        x = np.array([named[name] for name in names])
        score = (x - median) @ slopes
        return float(exact.g(x[None])[0] + size * (1 + 0.3 * np.tanh(score / 2)) * shape(h / SIZES[0], score))

    return Meshed(
        {n: each.for_surrel() for n, each in zip(names, exact.inputs, strict=True)}, model, SIZES, COSTS
    )
