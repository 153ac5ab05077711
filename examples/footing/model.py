"""Bearing capacity of a strip footing on homogeneous soil, in kPa."""

from math import exp, pi, radians, tan


def capacity(B, D, gamma, c, phi):
    friction = tan(radians(phi))
    nq = exp(pi * friction) * tan(radians(45 + phi / 2)) ** 2
    nc, n_gamma = (nq - 1) / friction, 2 * (nq - 1) * friction
    return {"capacity": c * nc + gamma * D * nq + 0.5 * B * gamma * n_gamma}
