"""Ten structural limit states that are kept out of tuning. They judge a method and never adjust one.

Each g takes rows of x and fails at g <= 0. Units are SI, but `pga` is a multiple of gravity.

Each pf is from plain Monte Carlo on NumPy's own samplers, drawn in chunks until at least 10,000 points had
failed, so its CoV is at most 1%. A pair holds pf at the two ends of the interval, each found in that way. At
five evenly spaced values across each interval, on common random numbers, pf was monotone.
"""

from itertools import product

import numpy as np

import surrel as sr
from benchmarks.engineering_problems import Case

GRAVITY = 9.81
TIME_STEP = 0.0125


def ground_motion(seed, soil_frequency, seconds=8):
    """Accelerations with a Kanai-Tajimi spectrum, scaled to a peak of 1 g."""
    time, frequency = np.arange(0, seconds, TIME_STEP), np.linspace(1.2, 45, 120)
    squared_ratio = (frequency / soil_frequency) ** 2
    amplitude = np.sqrt((1 + squared_ratio) / ((1 - squared_ratio) ** 2 + squared_ratio))
    # RandomState's stream is frozen, so a new NumPy cannot change the record and with it pf.
    phase = np.random.RandomState(seed).uniform(0, 2 * np.pi, frequency.size)
    envelope = np.minimum(time / 1.5, 1) ** 2 * np.exp(-0.7 * np.maximum(time - 4.5, 0))
    record = envelope * (np.sin(np.outer(time, frequency) + phase) @ amplitude)
    return GRAVITY * record / np.abs(record).max()


BRIDGE_RECORD = ground_motion(seed=31, soil_frequency=9)
RACK_RECORD = ground_motion(seed=47, soil_frequency=15)
EMBANKMENT_RECORD = ground_motion(seed=58, soil_frequency=12)


def isolated_bridge(x):
    """A bridge deck on lead-rubber bearings over a yielding pier, in an earthquake: either may give out."""
    deck_mass, pier_mass, pier_stiffness, pier_strength, rubber_stiffness, lead_strength, pga = x.T.copy()
    pier_dashpot, lead_stiffness = 0.1 * np.sqrt(pier_stiffness * pier_mass), 9 * rubber_stiffness
    pier, pier_velocity, pier_force, pier_peak = np.zeros((4, len(x)))
    bearing, deck_velocity, lead_force, bearing_peak = np.zeros((4, len(x)))
    for acceleration in BRIDGE_RECORD:
        ground, bearing_force = pga * acceleration, lead_force + rubber_stiffness * bearing
        net_on_pier = bearing_force - pier_force - pier_dashpot * pier_velocity
        pier_velocity += TIME_STEP * (net_on_pier / pier_mass - ground)
        deck_velocity -= TIME_STEP * (bearing_force / deck_mass + ground)
        pier_step, bearing_step = TIME_STEP * pier_velocity, TIME_STEP * (deck_velocity - pier_velocity)
        pier += pier_step
        bearing += bearing_step
        pier_force = np.clip(pier_force + pier_stiffness * pier_step, -pier_strength, pier_strength)
        lead_force = np.clip(lead_force + lead_stiffness * bearing_step, -lead_strength, lead_strength)
        pier_peak = np.maximum(pier_peak, np.abs(pier))
        bearing_peak = np.maximum(bearing_peak, np.abs(bearing))
    return 1 - np.maximum(bearing_peak / 0.275, pier_peak / 0.25)


def braced_rack(x):
    """A two-level pipe rack in an earthquake, with tension-only braces that yield and then hang slack."""
    columns = x.T.copy()
    strength, mass, (stiffness, damping_ratio, pga) = columns[:2], columns[2:4], columns[4:]
    yield_drift, frame_stiffness, damping = strength / stiffness, 0.08 * stiffness, 2 * 12 * damping_ratio
    drift, velocity, furthest_right, furthest_left = np.zeros((4, 2, len(x)))
    for acceleration in RACK_RECORD:
        right_stretch = np.maximum(drift - np.maximum(furthest_right - yield_drift, 0), 0)
        left_stretch = np.maximum(np.minimum(furthest_left + yield_drift, 0) - drift, 0)
        restoring = stiffness * (right_stretch - left_stretch) + frame_stiffness * drift
        restoring[0] -= restoring[1]
        velocity -= TIME_STEP * (restoring / mass + damping * velocity + pga * acceleration)
        drift += TIME_STEP * velocity
        drift[1] -= TIME_STEP * velocity[0]
        furthest_right, furthest_left = np.maximum(furthest_right, drift), np.minimum(furthest_left, drift)
    return 1 - np.maximum(furthest_right, -furthest_left).max(axis=0) / 0.096


def joint_work(*members):
    """The least plastic work at a joint. A member is its rotation and the plastic moment of its end."""
    options = [sum(abs(rotation - joint) * moment for rotation, moment in members) for joint, _ in members]
    return np.min(options, axis=0)


def two_storey_frame(x):
    """A one-bay, two-storey frame under wind and floor loads, which collapses by the weakest mechanism."""
    lower_left, lower_right, upper_left, upper_right, floor_end, floor_middle, roof_end, roof_middle = x.T[:8]
    floor_wind, roof_wind, floor_load, roof_load = x.T[8:]
    height, half_span, factors = 3.6, 3.5, []
    for rotations in product([0, 1], repeat=4):
        if not any(rotations):
            continue
        lower, upper, floor, roof = rotations
        internal = (
            lower * (lower_left + lower_right)
            + 2 * (floor * floor_middle + roof * roof_middle)
            + joint_work((lower, lower_left), (upper, upper_left), (floor, floor_end))
            + joint_work((lower, lower_right), (upper, upper_right), (-floor, floor_end))
            + joint_work((upper, upper_left), (roof, roof_end))
            + joint_work((upper, upper_right), (-roof, roof_end))
        )
        wind_work = height * (lower * floor_wind + (lower + upper) * roof_wind)
        factors.append(internal / (wind_work + half_span * (floor * floor_load + roof * roof_load)))
    return np.min(factors, axis=0) - 1


def remeshed_shaft(x):
    """A stepped shaft that yields at its fillet, with up to 2% of jitter from remeshing its geometry."""
    diameter, shoulder, fillet, overhang, force, torque, thrust, yield_stress = x.T
    sharpness = (diameter / fillet) ** 0.45 * (1 - diameter / shoulder) ** 0.2
    section_modulus, area = np.pi * diameter**3 / 32, np.pi * diameter**2 / 4
    normal = (1 + 0.35 * sharpness) * (force * overhang / section_modulus + thrust / area)
    shear = (1 + 0.2 * sharpness) * torque / (2 * section_modulus)
    # The error jumps whenever an edge gains an element, and the loads leave it alone.
    element_counts = np.floor(np.column_stack([diameter, shoulder, overhang]) / (0.05 * fillet[:, None]))
    jitter = 0.02 * np.sin(element_counts @ [12.7, 78.1, 37.3])
    return 1 - (1 + jitter) * np.sqrt(normal**2 + 3 * shear**2) / yield_stress


def footbridge_damper(x):
    """A footbridge with a tuned mass damper, whose deck resonates with the pace of a group of joggers."""
    mass, stiffness, damping_ratio, damper_mass, damper_stiffness, damper_ratio, pace, force = x.T
    frequency = 2 * np.pi * pace
    deck = stiffness - mass * frequency**2 + 2j * frequency * damping_ratio * np.sqrt(stiffness * mass)
    link = damper_stiffness + 2j * frequency * damper_ratio * np.sqrt(damper_stiffness * damper_mass)
    inertia = damper_mass * frequency**2
    return 1 - force * frequency**2 / np.abs(deck - inertia * link / (link - inertia)) / 1.6


def corroded_pipeline(x):
    """A pipeline that bursts at the worst of seven corrosion defects, each with a depth and a length."""
    depth, length, (wall, flow_stress, pressure) = x.T[:7], x.T[7:14], x.T[14:]
    diameter, wall_lost = 0.6, np.minimum(depth / wall, 1)
    bulging = np.sqrt(1 + 0.31 * length**2 / (diameter * wall))
    strength_left = ((1 - wall_lost) / (1 - wall_lost / bulging)).min(axis=0)
    return 2 * wall * flow_stress / (diameter - wall) * strength_left / pressure - 1


def raft_on_random_soil(waves=7, cells=16):
    centres, order = (np.arange(cells) + 0.5) / cells, np.arange(waves)
    # Cosines, since the repeated eigenvalues of a square would leave its eigenvectors to the library.
    line_modes = np.cos(np.pi * np.outer(order, centres)) / (1 + (order[:, None] / 2.5) ** 2) ** 0.75
    modes = np.kron(line_modes, line_modes)
    modes *= 0.6 / np.sqrt((modes**2).sum(axis=0).mean())
    springs = np.array([(1, east, north) for east, north in product(centres - 0.5, repeat=2)])
    corners = np.array([(1, east, north) for east, north in product([-0.5, 0.5], repeat=2)])
    unit_stiffness = (springs[:, :, None] * springs[:, None, :]).reshape(-1, 9) / cells**2
    load = np.array([[[1], [0.03], [0.015]]])

    def g(x):
        """A rigid raft on a lognormal field of springs: its worst corner's settlement, from the scores."""
        stiffness = (np.exp(x @ modes) @ unit_stiffness).reshape(-1, 3, 3)
        return 1 - (np.linalg.solve(stiffness, load)[..., 0] @ corners.T).max(axis=1) / 4.1

    return g


def tall_frame(x):
    """A 50-storey frame's second-order sway, from each storey's stiffness, wind load and lack of plumb."""
    stiffness_factor, wind_factor, tilt = np.split(x, 3, axis=1)
    level, height = np.arange(1, 51), 3.5
    stiffness = 1.1e9 * (1 - 0.016 * level) * stiffness_factor
    wind = 1.6e5 * (level / 50) ** 0.3 * wind_factor
    shear, weight_above = np.cumsum(wind[:, ::-1], axis=1)[:, ::-1], 9e6 * (51 - level)
    drift = (shear + weight_above * tilt) / (stiffness - weight_above / height)
    return 1 - drift.sum(axis=1) / 0.35


def sliding_embankment(x):
    """A flexible embankment in an earthquake, which sticks and slips downhill on a softening seam."""
    peak_friction, residual_share, softening_slip, slope, period, damping_ratio, pga = x.T.copy()
    frequency, swaying_share = 2 * np.pi / period, 0.7
    stiffness, damping = frequency**2, 2 * damping_ratio * frequency
    residual = GRAVITY * (peak_friction * residual_share * np.cos(slope) - np.sin(slope))
    softening = GRAVITY * peak_friction * (1 - residual_share) * np.cos(slope)
    sway, sway_velocity, slip, slip_velocity = np.zeros((4, len(x)))
    for acceleration in EMBANKMENT_RECORD:
        ground, spring = pga * acceleration, stiffness * sway + damping * sway_velocity
        resistance = residual + softening * np.maximum(1 - slip / softening_slip, 0)
        slip_acceleration = (swaying_share * spring - resistance) / (1 - swaying_share) - ground
        # The seam slips downhill only.
        slip_velocity_gain = np.maximum(TIME_STEP * slip_acceleration, -slip_velocity)
        slip_velocity += slip_velocity_gain
        sway_velocity -= TIME_STEP * (spring + ground) + slip_velocity_gain
        slip += TIME_STEP * slip_velocity
        sway += TIME_STEP * sway_velocity
    return 1 - slip / 0.35


def tank_on_clay(x):
    """A storage tank that settles on three clay layers, each far softer past its preconsolidation stress."""
    compression, preconsolidation, (recompression_share, unit_weight, pressure) = x.T[:3], x.T[3:6], x.T[6:]
    depth, thickness, radius = np.array([[3.0], [7.0], [11.0]]), 4, 10
    initial = unit_weight * depth
    final = initial + pressure * (1 - (1 + (radius / depth) ** 2) ** -1.5)
    knee = np.clip(preconsolidation, initial, final)
    strain = compression * (recompression_share * np.log10(knee / initial) + np.log10(final / knee))
    return 1 - thickness * strain.sum(axis=0) / 0.34


def lognormals(*means_and_covs):
    return [sr.LogNormal(mean, cov=cov) for mean, cov in means_and_covs]


HELD_OUT = {
    "isolated-bridge": Case(
        lognormals(
            (6e5, 0.08), (1.2e5, 0.08), (6e7, 0.2), (1.25e6, 0.12), (5e6, 0.15), (3.5e5, 0.2), (0.4, 0.15)
        ),
        isolated_bridge,
        1.068e-2,
    ),
    "braced-rack": Case(
        lognormals(
            (2.6e5, 0.12), (1.6e5, 0.12), (3e4, 0.12), (2.4e4, 0.12), (1e7, 0.15), (0.03, 0.3), (0.35, 0.1)
        ),
        braced_rack,
        8.006e-3,
    ),
    "two-storey-frame": Case(
        lognormals(*[(2e5, 0.14)] * 2, *[(1.1e5, 0.14)] * 2, *[(2.2e5, 0.14)] * 2, *[(1.4e5, 0.14)] * 2)
        + [sr.Gumbel(mean, cov=cov) for mean, cov in [(4.6e4, 0.3), (4.4e4, 0.3), (1.25e5, 0.2), (7e4, 0.2)]],
        two_storey_frame,
        6.465e-3,
    ),
    "remeshed-shaft": Case(
        [
            sr.Normal(0.05, 0.0005),
            sr.Normal(0.065, 0.001),
            *lognormals((0.003, 0.15), (0.25, 0.04)),
            sr.Gumbel(6e3, cov=0.15),
            *lognormals((1.7e3, 0.2), (4e4, 0.25), (4.9e8, 0.06)),
        ],
        remeshed_shaft,
        3.941e-3,
    ),
    "footbridge-damper": Case(
        lognormals(
            (3e4, 0.06),
            (7.4e6, 0.1),
            (0.006, 0.35),
            (600, 0.03),
            (1.42e5, 0.1),
            (0.08, 0.25),
            (2.6, 0.06),
            (1800, 0.15),
        ),
        footbridge_damper,
        5.392e-3,
    ),
    "corroded-pipeline": Case(
        [
            *[sr.Weibull(depth, cov=0.3) for depth in np.linspace(3.6e-3, 4.4e-3, 7).tolist()],
            *[sr.LogNormal(length, cov=0.4) for length in np.linspace(0.3, 0.15, 7).tolist()],
            sr.Normal(0.011, 0.0003),
            sr.LogNormal(5.4e8, cov=0.05),
            sr.Gumbel(9e6, cov=0.06),
        ],
        corroded_pipeline,
        7.728e-3,
    ),
    "raft-49": Case([sr.Normal(0, 1)] * 49, raft_on_random_soil(), 2.957e-3),
    "tall-frame-150": Case(
        [sr.LogNormal(1, cov=0.18)] * 50 + [sr.Gumbel(1, cov=0.3)] * 50 + [sr.Normal(0, 0.003)] * 50,
        tall_frame,
        3.130e-3,
    ),
    "sliding-embankment": Case(
        [
            sr.LogNormal(sr.Interval(0.52, 0.56), cov=0.08),
            sr.Uniform(0.75, 0.95),
            *lognormals((0.08, 0.3), (0.3, 0.04), (0.4, 0.2), (0.1, 0.25), (0.35, 0.15)),
        ],
        sliding_embankment,
        (2.084e-3, 1.318e-2),
    ),
    "tank-on-clay": Case(
        [
            *lognormals((0.16, 0.2), (0.2, 0.2), (0.14, 0.2), (1.3e5, 0.2), (1.4e5, 0.2), (1.5e5, 0.2)),
            *lognormals((0.12, 0.25), (8e3, 0.06)),
            sr.Normal(9e4, sr.Interval(6e3, 1.8e4)),
        ],
        tank_on_clay,
        (3.117e-3, 1.546e-2),
    ),
}
