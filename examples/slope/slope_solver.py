"""Factor of safety of a slope by finite elements and strength reduction.

``python slope_solver.py slope.deck`` writes ``slope.out``.

The soil follows Valdebenito et al. (section 4.3). The rest is our choice: a 2:1 slope, 10 m high,
on a 5 m layer of the same soil over rock, with level ground for 1.2 heights behind the crest and
0.8 beyond the toe; a fixed base and rollers at the sides; plane strain; Mohr-Coulomb on the in-plane
stresses with associated flow, which is what limit-equilibrium methods compare with.

As in Griffiths and Lane (1999), the slope has failed when the viscoplastic iteration does not
settle. The factor of safety comes from bisection, so it moves in steps of ``STEP``: finite
differences need perturbations well above that. Units: m, kN, kPa, degrees.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem import Basis, ElementQuadS2, ElementVector, LinearForm, MeshQuad
from skfem.models.elasticity import lame_parameters

LOWEST, STEP, BISECTIONS = 0.25, 0.003, 10  # factors of safety from 0.25 to 3.32
MAX_ITERATIONS = 350
TOLERANCE = 1e-4
RELAXATION = 1.8  # the iteration is stable below 2


@dataclass(frozen=True)
class Slope:
    friction_angle: float
    cohesion: np.ndarray  # one value, or one for each element
    young: float = 1e5
    poisson: float = 0.3
    unit_weight: float = 20.0
    height: float = 10.0
    run: float = 20.0
    depth: float = 5.0


def read_deck(path):
    """Read ``name = value`` lines; ``#`` starts a comment."""
    lines = (line.partition("#")[0] for line in Path(path).read_text().splitlines())
    pairs = (line.split("=") for line in lines if line.strip())
    values = {name.strip(): np.array(text.split(), dtype=float) for name, text in pairs}
    return Slope(cohesion=values.pop("cohesion"), **{name: value.item() for name, value in values.items()})


def make_mesh(slope):
    """A grid with the air in front of the face cut out, squeezed sideways to form the slope."""
    toe = 1.2 * slope.height + slope.run
    # Columns narrow towards the face, where the slip surface lies.
    behind = toe * (1 - np.linspace(1, 0, 17) ** 1.6)
    beyond = toe + 0.8 * slope.height * np.linspace(0, 1, 5)[1:] ** 1.8
    below = -slope.depth * np.linspace(1, 0, 4)[:-1] ** 1.6
    above = slope.height * np.linspace(0, 1, 11) ** 1.2
    grid = MeshQuad.init_tensor(np.r_[behind, beyond], np.r_[below, above])
    grid = grid.remove_elements(lambda p: (p[0] > toe) & (p[1] > 0))
    x, y = grid.p
    return MeshQuad(np.array([x * (1 - slope.run / toe * np.maximum(y, 0) / slope.height), y]), grid.t)


def element_centres(slope):
    mesh = make_mesh(slope)
    return mesh.p[:, mesh.t].mean(axis=1).T


def strain_matrix(basis):
    """Map displacements to all xx, then all yy, then all engineering xy strains at the Gauss points."""
    grad = np.array([shape[0].grad for shape in basis.basis])
    values = np.stack([grad[:, 0, 0], grad[:, 1, 1], grad[:, 0, 1] + grad[:, 1, 0]], axis=1)
    rows = np.arange(values[0].size).reshape(values[0].shape)
    rows, columns = np.broadcast_arrays(rows, basis.element_dofs[:, None, :, None])
    matrix = sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())))
    matrix.eliminate_zeros()
    return matrix


class Model:
    """The elastic problem, factorised once: plastic strain only ever changes the right-hand side."""

    def __init__(self, slope):
        self.slope = slope
        # Eight nodes with 2 x 2 Gauss points do not lock under plastic flow.
        basis = Basis(make_mesh(slope), ElementVector(ElementQuadS2()), intorder=3)
        self.cohesion = np.broadcast_to(np.reshape(slope.cohesion, (-1, 1)), basis.dx.shape).ravel()
        right = basis.mesh.p[0].max()
        base = basis.get_dofs(lambda p: np.isclose(p[1], -slope.depth)).all()
        sides = basis.get_dofs(lambda p: np.isclose(p[0], 0) | np.isclose(p[0], right)).all("u^1")
        free = basis.complement_dofs(np.r_[base, sides])

        self.lam, self.mu = lam, mu = lame_parameters(slope.young, slope.poisson)
        self.hooke = np.array([[lam + 2 * mu, lam, 0], [lam, lam + 2 * mu, 0], [0, 0, mu]])
        self.strain = strain_matrix(basis)[:, free]
        self.force = (self.strain.T @ sparse.kron(self.hooke, sparse.diags(basis.dx.ravel()))).tocsr()
        self.weight = LinearForm(lambda v, _: -slope.unit_weight * v[1]).assemble(basis)[free]
        stiffness = (self.force @ self.strain).tocsc()
        # Symmetric ordering without pivoting keeps the factors, and so each iteration, small.
        self.solve = splu(stiffness, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    def stands(self, factor):
        """Whether the slope carries its weight with its strength divided by ``factor``."""
        phi = np.arctan(np.tan(np.radians(self.slope.friction_angle)) / factor)
        sin, strength = np.sin(phi), self.cohesion / factor * np.cos(phi)
        rate = RELAXATION / (self.mu + (self.lam + self.mu) * sin**2)
        plastic = np.zeros((3, self.strain.shape[0] // 3))
        previous = 0.0
        for _ in range(MAX_ITERATIONS):
            u = self.solve(self.weight + self.force @ plastic.ravel())
            if np.abs(u - previous).max() < TOLERANCE * np.abs(u).max():
                return True
            previous = u
            xx, yy, xy = self.hooke @ ((self.strain @ u).reshape(3, -1) - plastic)
            radius = np.hypot((xx - yy) / 2, xy) + 1e-12
            excess = np.maximum(radius + (xx + yy) / 2 * sin - strength, 0)
            cos = (xx - yy) / (2 * radius)
            plastic += rate * excess * np.array([(sin + cos) / 2, (sin - cos) / 2, xy / radius])
        return False


def factor_of_safety(slope):
    model = Model(slope)
    low, high = 0, 2**BISECTIONS
    for _ in range(BISECTIONS):
        middle = (low + high) // 2
        low, high = (middle, high) if model.stands(LOWEST + STEP * middle) else (low, middle)
    if low == 0 or high == 2**BISECTIONS:
        raise ValueError(f"the factor of safety is outside {LOWEST} to {LOWEST + STEP * 2**BISECTIONS:.2f}")
    return LOWEST + STEP * low


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python slope_solver.py slope.deck")
    deck = Path(sys.argv[1])
    deck.with_suffix(".out").write_text(f"factor of safety = {factor_of_safety(read_deck(deck)):.3f}\n")
