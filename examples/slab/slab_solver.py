"""A simply supported square slab on a Winkler bed, under a uniform load.

It stands in for a commercial solver: `python slab_solver.py slab.deck` reads the deck and writes
`slab.out`. Units are SI, and deflection is positive in the direction of the load.
"""

import math
import sys
from pathlib import Path

import numpy as np
from skfem import Basis, BilinearForm, ElementTriMorley, LinearForm, MeshTri, condense, solve
from skfem.helpers import dd, ddot, trace

KEYS = ("cw", "load", "side", "thickness", "young", "poisson", "refinements")


def centre_deflection(
    cw: float,
    load: float,
    side: float = 5.0,
    thickness: float = 0.2,
    young: float = 2e10,
    poisson: float = 0.2,
    refinements: int = 4,
) -> float:
    """Return the deflection in m for a bed modulus `cw` in Pa/m and a `load` in Pa.

    Kirchhoff plate theory on Morley triangles; four refinements give 2,113 unknowns.
    """
    if cw < 0:
        raise ValueError(f"cw must not be negative, got {cw}")
    if min(side, thickness, young) <= 0:
        raise ValueError("side, thickness and young must be positive")
    if not -1 < poisson <= 0.5:
        raise ValueError(f"poisson must lie in (-1, 0.5], got {poisson}")
    if refinements < 0 or refinements != int(refinements):
        raise ValueError(f"refinements must be a whole number, got {refinements}")
    rigidity = young * thickness**3 / (12 * (1 - poisson**2))

    @BilinearForm
    def stiffness(u, v, _):
        bending = (1 - poisson) * ddot(dd(u), dd(v)) + poisson * trace(dd(u)) * trace(dd(v))
        return rigidity * bending + cw * u * v

    @LinearForm
    def pressure(v, _):
        return load * v

    # This mesh has a vertex at the centre, so the answer needs no interpolation.
    mesh = MeshTri.init_symmetric().refined(int(refinements)).scaled([side, side])
    centre = np.argmin(np.hypot(*(mesh.p - side / 2)))
    basis = Basis(mesh, ElementTriMorley())
    # A simple support holds the deflection and leaves the slope across the edge free.
    held = basis.get_dofs().nodal["u"]
    deflection = solve(*condense(stiffness.assemble(basis), pressure.assemble(basis), D=held))
    return float(deflection[basis.nodal_dofs[0, centre]])


def read_deck(path: Path) -> dict[str, float]:
    """Read `key = value` lines, in which `#` starts a comment."""
    values = {}
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), start=1):
        key, equals, text = (part.strip() for part in line.partition("#")[0].partition("="))
        if not key and not equals:
            continue
        if key not in KEYS:
            raise ValueError(f"line {number}: unknown key {key!r}")
        try:
            values[key] = float(text)
        except ValueError:
            values[key] = math.nan
        if not math.isfinite(values[key]):
            raise ValueError(f"line {number}: {key} must be a finite number, got {text!r}")
    if missing := [key for key in ("cw", "load") if key not in values]:
        raise ValueError(f"missing {' and '.join(missing)}")
    return values


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("usage: python slab_solver.py DECK")
    deck = Path(sys.argv[1])
    try:
        deflection = centre_deflection(**read_deck(deck))
    except (OSError, ValueError) as error:
        sys.exit(f"{deck}: {error}")
    deck.with_suffix(".out").write_text(f"centre deflection = {deflection:.9e}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
