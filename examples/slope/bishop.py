"""Bishop's simplified method: an independent check on the finite elements of ``slope_solver.py``.

``python bishop.py 23 5`` prints the factor of safety for a friction angle (degrees) and a cohesion
(kPa). The defaults are the same slope: 2:1, 10 m high, dry, on 5 m of the same soil over rock.
The toe is the origin and the ground rises towards positive x.
"""

import sys

import numpy as np
from scipy.optimize import brute, fmin

SLICES = 100
INADMISSIBLE = 1e3  # finite, so that the simplex search can compare it


def bishop(friction_angle, cohesion, unit_weight=20.0, height=10.0, run=20.0, depth=5.0):
    """The lowest factor of safety over all slip circles."""
    tan_phi = np.tan(np.radians(friction_angle))

    def ground(x):
        return np.interp(x, [0, run], [0, height])

    def on_circle(circle):
        """The arc meets the ground at x = start and x = end, and subtends twice ``half_angle``."""
        start, end, half_angle = circle
        if end <= max(start, 0) or start >= run or half_angle <= 0:
            return INADMISSIBLE
        a, b = complex(start, ground(start)), complex(end, ground(end))
        centre = (a + b) / 2 + 0.5j * (b - a) / np.tan(half_angle)
        radius, width = abs(a - centre), (end - start) / SLICES
        x = start + width * (np.arange(SLICES) + 0.5)
        sin = (x - centre.real) / radius
        cos = np.sqrt(1 - sin**2)
        base = centre.imag - radius * cos
        if centre.imag < b.imag or base.min() < -depth or (base > ground(x)).any():
            return INADMISSIBLE
        weight = unit_weight * width * (ground(x) - base)
        resistance = cohesion * width + weight * tan_phi
        factor = 2.0
        for _ in range(20):  # the factor is on both sides of Bishop's equation
            m = cos + sin * tan_phi / factor
            if m.min() < 0.2:  # the method's usual limit of validity
                return INADMISSIBLE
            factor = (resistance / m).sum() / (weight @ sin)
        return factor

    ranges = [(-0.5 * height, 0.25 * run), (0.75 * run, run + height), (0.15, 1.0)]
    return float(on_circle(brute(on_circle, ranges, Ns=8, finish=fmin)))


if __name__ == "__main__":
    print(f"factor of safety = {bishop(*map(float, sys.argv[1:])):.3f}")
