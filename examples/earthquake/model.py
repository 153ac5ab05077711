"""A yielding four-storey shear building under synthetic ground motions. Units are t, kN, m and s."""

import numpy as np

GRAVITY = 9.81
TIME_STEP = 0.01
STOREY_HEIGHT = 3.2
HARDENING = 0.03  # stiffness after yield, as a share of the elastic one
STIFFNESS_PROFILE = np.array([1.0, 0.9, 0.75, 0.5])
FIRST_EIGENVALUE = 0.1043  # ω₁² mass / stiffness, for that profile


def ground_motion(seed=4, seconds=10, soil_frequency=14, soil_damping=0.6):
    """Accelerations with a Kanai-Tajimi spectrum, scaled to a peak of 1 g."""
    time, frequency = np.arange(0, seconds, TIME_STEP), np.linspace(1.5, 50, 150)
    ratio = frequency / soil_frequency
    amplitude = np.abs((1 + 2j * soil_damping * ratio) / (1 - ratio**2 + 2j * soil_damping * ratio))
    # RandomState's stream is frozen, so a new NumPy cannot change the record.
    phase = np.random.RandomState(seed).uniform(0, 2 * np.pi, frequency.size)
    envelope = np.minimum(time / 2, 1) ** 2 * np.exp(-0.6 * np.maximum(time - 6, 0))
    record = envelope * (np.sin(np.outer(time, frequency) + phase) @ amplitude)
    return GRAVITY * record / np.abs(record).max()


RECORD = ground_motion()


def peak_drifts(strength1, strength2, strength3, strength4, stiffness, mass, damping_ratio, pga, record=None):
    """Each storey's peak drift ratio, from the ground up. Arrays of inputs give one row for each building.

    `record` is a file of accelerations with a peak of 1 g.
    """
    storey_stiffness = np.multiply.outer(STIFFNESS_PROFILE, stiffness)
    # A bilinear storey is a spring that stays elastic beside one that is perfectly plastic.
    elastic_stiffness, plastic_stiffness = HARDENING * storey_stiffness, (1 - HARDENING) * storey_stiffness
    plastic_limit = (1 - HARDENING) * np.array([strength1, strength2, strength3, strength4])
    damping = 2 * damping_ratio * np.sqrt(FIRST_EIGENVALUE * stiffness / mass)
    drift, velocity, plastic_force, peak = np.zeros((4, *storey_stiffness.shape))
    for acceleration in RECORD if record is None else GRAVITY * np.loadtxt(record):
        restoring = plastic_force + elastic_stiffness * drift
        restoring[:-1] = restoring[:-1] - restoring[1:]
        velocity -= TIME_STEP * (restoring / mass + damping * velocity + pga * acceleration)
        step = TIME_STEP * velocity
        step[1:] = step[1:] - step[:-1]
        drift += step
        plastic_force = (plastic_force + plastic_stiffness * step).clip(-plastic_limit, plastic_limit)
        peak = np.maximum(peak, np.abs(drift))
    return {"drift": peak.T / STOREY_HEIGHT}
