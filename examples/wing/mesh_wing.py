"""Mesh and load a solid NACA 0012 wing: ``python mesh_wing.py wing.json``, then ``ccx wing``.

The inputs follow Nannapaneni and Mahadevan (2016, section 4.4); the rest is our choice. SI units;
x points downstream, y along the span and z up.

Geometry: the root chord is 1.1 m and the tip chord ``chord_ratio`` times shorter; ``length`` is
measured along y and ``sweep`` (radians) at the quarter chord.

Load, in place of the paper's flow solver: standard atmosphere; thin-airfoil lift slope corrected for
aspect ratio, sweep and Mach number (the DATCOM formula); lift elliptic along the span and as on a
flat plate along the chord. No drag, self-weight or aeroelastic feedback.

Mesh: linear bricks with incompatible modes, since plain ones lock in so thin a body. ``h`` = 1, 0.5
and 0.25 refine it by exactly two in each direction; other sizes round the element counts.
"""

import json
import sys
from pathlib import Path

import numpy as np

ROOT_CHORD = 1.1
GAUGE_SPAN = 0.25
NOSE = 0.002  # this much of the chord is cut off, so that no brick collapses to a wedge


def air_pressure(altitude):
    """Standard atmosphere, up to 20 km."""
    temperature = 288.15 - 0.0065 * min(altitude, 11000)
    return 101325 * (temperature / 288.15) ** 5.2559 * np.exp(-max(altitude - 11000, 0) / 6341.6)


def total_lift(alpha, mach, altitude, length, chord_ratio, sweep):
    area = length * ROOT_CHORD * (1 + 1 / chord_ratio) / 2
    aspect = 2 * length**2 / area  # of both wings together
    lift_slope = 2 * np.pi * aspect / (2 + np.sqrt(4 + aspect**2 * (1 - mach**2 + np.tan(sweep) ** 2)))
    dynamic_pressure = 0.7 * air_pressure(altitude) * mach**2
    return dynamic_pressure * area * lift_slope * np.radians(alpha)


def half_thickness(x):
    """NACA 0012, in chords."""
    return 0.6 * (0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1015 * x**4)


def divide(start, gauge, end, before, after):
    """Grid lines with one at the gauge, so that every mesh has a node there."""
    return np.r_[np.linspace(start, gauge, before + 1), np.linspace(gauge, end, after + 1)[1:]]


def shares(lines, cumulative):
    """Each grid line's share of a load on 0..1, from its integral: they sum to one on any mesh."""
    edges = cumulative(np.r_[0, (lines[1:] + lines[:-1]) / 2, 1])
    return np.diff(edges) / (edges[-1] - edges[0])


def write_model(alpha, mach, altitude, length, chord_ratio, sweep, h):
    fore, aft, inboard, outboard, layers = (max(1, round(n / h)) for n in (3, 3, 3, 6, 1))
    xi = divide(np.sqrt(NOSE), 0.5, 1, fore, aft) ** 2  # squared, to follow the round nose
    eta = divide(0, GAUGE_SPAN, 1, inboard, outboard)
    u, v, w = np.meshgrid(xi, eta, np.linspace(-1, 1, layers + 1), indexing="ij")
    chord = ROOT_CHORD * (1 + (1 / chord_ratio - 1) * v)
    x, y, z = (u - 0.25) * chord + v * length * np.tan(sweep), v * length, w * half_thickness(u) * chord
    ids = 1 + np.arange(u.size).reshape(u.shape)

    lines = ["*NODE"]
    lines += [f"{n}, {x[i]:.10e}, {y[i]:.10e}, {z[i]:.10e}" for i, n in np.ndenumerate(ids)]
    lines.append("*ELEMENT, TYPE=C3D8I, ELSET=WING")
    for n, (i, j, k) in enumerate(np.ndindex(fore + aft, inboard + outboard, layers), 1):
        corners = [ids[i + a, j + b, k + c] for c in (0, 1) for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))]
        lines.append(", ".join(map(str, [n, *corners])))
    lines += ["*NSET, NSET=ROOT", *map(str, ids[:, 0].flat)]
    lines += ["*NSET, NSET=GAUGE", str(ids[fore, inboard, 0])]
    Path("mesh.inp").write_text("\n".join(lines) + "\n")

    chordwise = shares(xi, lambda s: np.arcsin(np.sqrt(s)) + np.sqrt(s * (1 - s)))
    spanwise = shares(eta, lambda s: np.arcsin(s) + s * np.sqrt(1 - s**2))
    lift = total_lift(alpha, mach, altitude, length, chord_ratio, sweep) * np.outer(chordwise, spanwise)
    Path("lift.inp").write_text("".join(f"{n}, 3, {lift[i]:.10e}\n" for i, n in np.ndenumerate(ids[..., -1])))


if __name__ == "__main__":
    write_model(**json.loads(Path(sys.argv[1]).read_text()))
