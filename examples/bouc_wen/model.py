"""A ten-storey shear frame with degrading, pinching Bouc-Wen storeys, shaken at its base.

After section 4.2 of Luo et al. on the decoupled M-PDEM, in SI units. The paper's B = 1 kg would not
move storeys of 260 tonnes, so the excitation is applied as a ground acceleration.
"""

import numpy as np

MASS = np.full(10, 2.6e5)
STIFFNESS = np.array([4.9, 2, 2, 2, 1.8, 1.8, 1.8, 1, 1, 1]) * 1e7
DAMPING_RATIO = 0.05
DURATION = 10.0

# The hysteresis of table 1, whose ε is ALPHA here and whose A is 1.
ALPHA, BETA, GAMMA = 0.04, 15.0, 150.0
DELTA_NU, DELTA_ETA = 1000.0, 1000.0
Q, P, DELTA_PSI, LAMBDA, ZETA_S, PSI = 0.25, 1000.0, 5.0, 0.5, 0.99, 0.05

VARIANCE, BANDWIDTH = 1.06, 17.33
# Midpoints of 1,000 bands up to 200 rad/s, where the spectrum has died out; the motion repeats after 31 s.
FREQUENCIES = (np.arange(1000) + 0.5) * 0.2

BATCH = 1000  # Runs integrated together; this bounds the memory.


def peak_displacement(mass, stiffness, phases, omega0, *, dt=0.005):
    """Return the first floor's largest displacement from the ground, in m, for each of n runs.

    `mass` and `stiffness`, (n, 10), are factors on the nominal values, lowest storey first; `phases`,
    (n, 1000), are in radians; `omega0`, (n,), is the predominant frequency in rad/s.
    """
    mass, stiffness, phases, omega0 = (np.asarray(a, dtype=float) for a in (mass, stiffness, phases, omega0))
    steps = round(DURATION / dt)
    # Runge-Kutta needs the ground motion at the half steps too.
    angles = np.outer(np.linspace(0, DURATION, 2 * steps + 1), FREQUENCIES)
    cos, sin = np.cos(angles), np.sin(angles)
    peak = np.empty(len(omega0))
    for start in range(0, len(peak), BATCH):
        runs = slice(start, start + BATCH)
        amplitude = amplitudes(omega0[runs])
        ground = cos @ (amplitude * np.cos(phases[runs])).T - sin @ (amplitude * np.sin(phases[runs])).T
        peak[runs] = integrate(MASS * mass[runs], STIFFNESS * stiffness[runs], ground, DURATION / steps)
    return peak


def amplitudes(omega0):
    """Return the amplitude of each harmonic of the ground acceleration (equation 45), as (n, 1000)."""
    w, w0 = FREQUENCIES, omega0[:, None]
    high_pass = w**2 / (w**2 + (0.1 * w0) ** 2)
    # The paper prints ω_L² over this filter, not ω_L⁴; scaling to the variance cancels either.
    low_pass = 1 / (1 + (w / (w0 + 0.8 * BANDWIDTH)) ** 4)
    spectrum = high_pass * low_pass * sum(1 / (BANDWIDTH**2 + (w + shift) ** 2) for shift in (w0, -w0))
    return np.sqrt(2 * VARIANCE * spectrum / spectrum.sum(axis=1, keepdims=True))


def rayleigh(m, k):
    """Return a0 and a1 of C = a0·M + a1·K, fitted to each run's first and third modes."""
    drift = np.eye(10) - np.eye(10, k=-1)
    root = np.sqrt(k)[:, :, None] * drift / np.sqrt(m)[:, None, :]
    w1, w3 = np.sqrt(np.linalg.eigvalsh(root.transpose(0, 2, 1) @ root)[:, [0, 2]].T)
    a1 = 2 * DAMPING_RATIO / (w1 + w3)
    return a1 * w1 * w3, a1


def hysteretic_rate(rate, z, energy):
    """Return dz/dt for a storey drifting at `rate` (equations 39 to 44)."""
    nu = 1 + DELTA_NU * energy
    zeta1 = ZETA_S * (1 - np.exp(-P * energy))
    zeta2 = (PSI + DELTA_PSI * energy) * (LAMBDA + zeta1)
    along = z * np.sign(rate)
    pinching = 1 - zeta1 * np.exp(-(((along - Q / (BETA + GAMMA) / nu) / zeta2) ** 2))
    return pinching * rate * (1 - nu * (BETA * along + GAMMA * np.abs(z))) / (1 + DELTA_ETA * energy)


def integrate(m, k, ground, dt):
    """Return the peak first-storey drift from rest, by classical Runge-Kutta."""
    a0, a1 = rayleigh(m, k)
    # With storeys first, the slices that couple neighbours are contiguous.
    m, k = m.T.copy(), k.T.copy()

    def slope(state, shaking):
        drift, rate, z, energy = state
        force = k * (ALPHA * drift + (1 - ALPHA) * z + a1 * rate)
        force[:-1] -= force[1:]
        floor = -force / m
        # In terms of drifts, the ground acts on the first storey alone.
        acceleration = floor - a0 * rate
        acceleration[0] -= shaking
        acceleration[1:] -= floor[:-1]
        return np.array([rate, acceleration, hysteretic_rate(rate, z, energy), rate * z])

    state = np.zeros((4, *m.shape))
    peak = np.zeros(m.shape[1])
    for start, middle, end in zip(ground[:-1:2], ground[1::2], ground[2::2], strict=True):
        s1 = slope(state, start)
        s2 = slope(state + dt / 2 * s1, middle)
        s3 = slope(state + dt / 2 * s2, middle)
        s4 = slope(state + dt * s3, end)
        state += dt / 6 * (s1 + 2 * (s2 + s3) + s4)
        peak = np.maximum(peak, np.abs(state[0, 0]))
    return peak
