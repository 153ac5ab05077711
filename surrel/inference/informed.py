"""From the likelihood of a test to a `Calibration`: a map from normal scores to the posterior.

Up to two unknowns are integrated on a grid. More get a Gaussian mixture in the directions that the test
informs, and weights that make up for what the mixture misses.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from surrel.arrays import Array, Function, Rng, effective_size, resample, sobol_normal
from surrel.emulation.predictors import Predictor
from surrel.errors import InputError
from surrel.inference.observed import Observed
from surrel.inference.posterior import Posterior, on_grid
from surrel.inference.tempering import IMPOSSIBLE, tempered_sample
from surrel.inference.transport import MixtureTransport
from surrel.inference.unknowns import Unknowns, coordinates_of
from surrel.inputs.calibration import Calibration, score_parameter

_POINTS, _MOVES, _SCREENING_POINTS = 4096, 10, 512
# An unknown that changes the signal by less than this adds 1% to its variance, and keeps its prior.
_LEAST_SIGNAL = 0.1
# That is, unless it changes the signal by the second number at this far score, as a rare defect does.
_FAR_SCORE, _PLAIN_SIGNAL = 5.0, 2.0
# A mode too light for any sample may still hold all failures. In the posterior to this power, a mode of 1e-8
# weighs 1%.
_FLATTENING = 0.25
# The mixture misses a point where it has this many times too little density. Such points get up to so many
# components of their own, with so many points for each direction in each, unless they weigh nothing.
_MISSED_WEIGHT, _ADDED_COMPONENTS, _POINTS_PER_DIRECTION, _NO_MASS = 30, 3, 4, 1e-12
# Nodes on each axis: for one unknown, for two, and for two where each node costs a sample of the scatter.
_NODES_OF_ONE, _NODES_OF_TWO, _COSTLY_NODES = 2001, 601, 201
# Two grids, one with every other node, must agree to this. Otherwise the posterior is too thin a ridge.
_QUADRATURE_ERROR = 0.005
# Nodes crowd at these quantiles of the sample. The outer ones find the edge that a proof load leaves.
_CROWDED_AT = np.r_[0, 0.002, np.linspace(0.02, 0.98, 13), 0.998, 1]
# This quantile of the gaps between a sample's points lies in a tail; longer ones lie between modes.
_TAIL_GAP = 0.998
# A mixture is fitted in up to so many directions, which come from differences at so many points.
_MOST_DIRECTIONS, _DIFFERENCED_POINTS, _STEP = 12, 16, 0.05
# Few components are quick to draw from, so more are tried only while the draws are worth less than the first
# share of the posterior's. Below the second, the posterior counts as not converged.
_COMPONENTS, _GOOD_FIT, _LEAST_FIT = (1, 4, 16), 0.7, 0.1


@dataclass(frozen=True)
class Learnt:
    observed: Observed
    """With only the unknowns that the test informs."""
    posterior: Posterior
    sample: Array
    """Of those, from the posterior."""

    def on(self, predictor: Predictor) -> "Learnt":
        """The same, with any later weights taken from this predictor."""
        observed, found = replace(self.observed, predictor=predictor), self.posterior
        if isinstance(found.transport, _AlongDirections):
            transport = replace(found.transport, log_likelihood=observed.log_likelihood)
            found = replace(found, transport=transport, correction=transport.weights)
        return Learnt(observed, found, self.sample)


def learn(observed: Observed, rng: Rng, names: Collection[str] | None = None) -> Learnt:
    """Of the unknowns with these `names`; by default, of those that the test informs."""
    observed = replace(
        observed, unknowns=observed.unknowns.only(informed(observed, rng) if names is None else names)
    )
    dimension = observed.unknowns.dimension
    sample, log_evidence = tempered_sample(observed.log_likelihood, dimension, _POINTS, _MOVES, rng)
    if not dimension:
        found = Posterior(lambda v: v, log_evidence, {"method": "exact", "converged": True})
        return Learnt(observed, found, sample)
    if dimension <= 2:
        nodes = _COSTLY_NODES if observed.unknowns.scattering else _NODES_OF_TWO
        flattened = _flattened_sample(observed.log_likelihood, np.eye(dimension), rng)
        axes = [
            _axis(values, far, _NODES_OF_ONE if dimension == 1 else nodes)
            for values, far in zip(sample.T, flattened.T, strict=True)
        ]
        found = on_grid(lambda u: observed.log_likelihood(u) + _log_normal(u), axes, may_step=True)
        if found.diagnostics["quadrature_error"] < _QUADRATURE_ERROR:
            return Learnt(observed, found, sample)
    directions = np.eye(dimension) if dimension <= _MOST_DIRECTIONS else _directions(observed.signal, sample)
    found = _by_mixture(observed.log_likelihood, sample, directions, rng)
    return Learnt(observed, found, sample @ directions.T @ directions + _across(directions, len(sample), rng))


def _across(directions: Array, count: int, rng: Rng) -> Array:
    """Standard normal points, less their part along the directions."""
    u = sobol_normal(count, directions.shape[1], rng)
    return u - u @ directions.T @ directions


def _log_normal(u: Array) -> Array:
    return -(np.square(u).sum(axis=1) + u.shape[1] * np.log(2 * np.pi)) / 2


def informed(observed: Observed, rng: Rng) -> list[str]:
    """The unknowns that the test has something to say about."""
    unknowns = observed.unknowns
    u, _ = tempered_sample(observed.log_likelihood, unknowns.dimension, _SCREENING_POINTS, _MOVES, rng)
    before, found, start = observed.signal(u), [], 0
    for name, own in unknowns.learnt.items():
        moved, far = u.copy(), u.copy()
        moved[:, start : start + len(own)] = rng.standard_normal((len(u), len(own)))
        rows = np.arange(len(u))
        far[rows, start + rows // 2 % len(own)] = np.where(rows % 2, _FAR_SCORE, -_FAR_SCORE)
        if (
            np.sqrt(np.square(observed.signal(moved) - before).mean(axis=0)).max() > _LEAST_SIGNAL
            or np.abs(observed.signal(far) - before).max() > _PLAIN_SIGNAL
        ):
            found.append(name)
        start += len(own)
    return found


def _flattened_sample(log_likelihood: Function, directions: Array, rng: Rng) -> Array:
    """Of the posterior along the directions, to the power `_FLATTENING`. It reaches light modes and tails."""
    stretch = directions / np.sqrt(_FLATTENING)

    def flattened(along: Array) -> Array:
        values = log_likelihood(along @ stretch)
        return np.where(values > IMPOSSIBLE, _FLATTENING * values, IMPOSSIBLE)

    return tempered_sample(flattened, len(directions), _POINTS, _MOVES, rng)[0] @ stretch


def _axis(values: Array, flattened: Array, count: int) -> Array:
    """Half the nodes spread over the flattened sample. The others crowd at `values`, and reach far out."""
    centres, span = np.quantile(values, _CROWDED_AT), max(float(np.ptp(values)), 1e-9)
    gaps = np.diff(centres)
    widths = np.maximum(np.minimum(np.r_[gaps, np.inf], np.r_[np.inf, gaps]), 1e-4 * span)
    low, high = min(centres[0] - span, -9), max(centres[-1] + span, 9)
    near = centres + widths * np.sinh(np.linspace(-40, 40, 4001))[:, None]
    fine = np.unique(np.clip(np.r_[near.ravel(), flattened], low, high))
    crowded = np.arcsinh((fine[:, None] - centres) / widths).sum(axis=1)
    # Each gap between its points counts by its length, but the void between two modes no more than a tail.
    ends = np.sort(flattened)
    lengths = np.diff(ends)
    even = np.interp(fine, ends, np.r_[0, np.cumsum(np.minimum(lengths, np.quantile(lengths, _TAIL_GAP)))])
    even /= even[-1] or 1.0
    share = (crowded - crowded[0]) / np.ptp(crowded) + even
    return np.interp(np.linspace(share[0], share[-1], count), share, fine)


def _directions(signal: Function, sample: Array) -> Array:
    """Orthonormal rows, along which the signal changes most."""
    slopes = []
    for u in sample[:: len(sample) // _DIFFERENCED_POINTS]:
        values = signal(np.vstack([u, u + _STEP * np.eye(len(u))]))
        slopes.append((values[1:] - values[0]).T / _STEP)
    _, sizes, directions = np.linalg.svd(np.vstack(slopes) / np.sqrt(len(slopes)), full_matrices=False)
    return directions[: int(np.clip(np.sum(sizes > 3 * _LEAST_SIGNAL), 1, _MOST_DIRECTIONS))]


@dataclass(frozen=True)
class _AlongDirections:
    """The mixture along the directions, and the prior across them."""

    mixture: MixtureTransport
    directions: Array
    log_likelihood: Function
    log_evidence: float = 0.0

    def __call__(self, v: Array) -> Array:
        along = v @ self.directions.T
        return v + (self.mixture(along) - along) @ self.directions

    def log_weights(self, u: Array) -> Array:
        along = u @ self.directions.T
        return (
            self.log_likelihood(u) + _log_normal(along) - self.mixture.log_density(along) - self.log_evidence
        )

    def weights(self, u: Array) -> Array:
        return np.exp(np.minimum(self.log_weights(u), 30))


def _by_mixture(log_likelihood: Function, sample: Array, directions: Array, rng: Rng) -> Posterior:
    trials = sobol_normal(2 * _POINTS, sample.shape[1], rng)

    def fitted(points: Array, components: int) -> tuple[float, _AlongDirections, Array]:
        """What its draws are worth, the map, and those draws resampled by their weights."""
        mixture = MixtureTransport(points @ directions.T, int(rng.integers(2**31)), components)
        transport = _AlongDirections(mixture, directions, log_likelihood)
        log_weights = transport.log_weights(drawn := transport(trials))
        weights, log_evidence = (
            np.exp(log_weights - log_weights.max()),
            logsumexp(log_weights) - np.log(len(trials)),
        )
        transport = replace(transport, log_evidence=float(log_evidence))
        # Its own draws cannot tell of a mode that it lacks, but the weights at the sample do.
        fit = min(effective_size(weights) / len(trials), 1 / float(transport.weights(sample).mean()))
        return fit, transport, drawn[resample(weights, 2 * len(trials))]

    tried = []
    for components in _COMPONENTS:
        first = fitted(sample, components)
        tried += [first, fitted(first[2], components)]  # its own draws are more even than the chains'
        if max(each[0] for each in tried) > _GOOD_FIT:
            break
    fit, transport, _ = max(tried, key=lambda each: each[0])
    transport = _with_light_modes(transport, rng)
    diagnostics = {
        "method": "sequential Monte Carlo",
        "converged": bool(fit > _LEAST_FIT),
        "mixture_fit": fit,
    }
    return Posterior(transport, transport.log_evidence, diagnostics, transport.weights)


def _with_light_modes(transport: _AlongDirections, rng: Rng) -> _AlongDirections:
    """Weights cannot make up for what is never drawn, so what the mixture misses gets components too."""
    u = _flattened_sample(transport.log_likelihood, transport.directions, rng)
    along = u @ transport.directions.T
    log_weights = transport.log_weights(u)
    masses = softmax((1 - _FLATTENING) * (log_weights + transport.mixture.log_density(along)))
    missed = log_weights > np.log(_MISSED_WEIGHT)
    components = min(missed.sum() // (_POINTS_PER_DIRECTION * along.shape[1]), _ADDED_COMPONENTS)
    if not components or masses[missed].sum() < _NO_MASS:
        return transport
    mixture = transport.mixture.covering(along[missed], masses[missed], int(rng.integers(2**31)), components)
    return replace(transport, mixture=mixture)


def as_calibration(learnt: Learnt) -> Calibration:
    """With the posterior's own diagnostics, and its evidence given all that was learnt before."""
    unknowns, found = learnt.observed.unknowns, learnt.posterior
    inputs, coordinates = unknowns.space.inputs, coordinates_of(unknowns.learnt)
    every_label = unknowns.space.labels
    random = [every_label[c] for c in coordinates if c < inputs.z_size]
    parameters = [every_label[c] for c in coordinates if c >= inputs.z_size]
    if (
        random
        and parameters
        and inputs.calibrated.is_approximate
        and inputs.calibrated.coordinates & {*coordinates}
    ):
        raise InputError(
            f"This test ties {parameters[0]} to random inputs that an earlier calibration has changed. "
            "Declare those as Epistemic, and calibrate again; the runs are kept."
        )
    # The transport starts from earlier ones. If those are approximate, their weights no longer average 1.
    earlier = (
        float(unknowns.space.correction(unknowns.whole(learnt.sample), unknowns.theta).mean())
        if _rests_on_weights(unknowns)
        else 1.0
    )
    log_evidence = found.log_evidence + float(np.log(max(earlier, 1e-300)))
    return Calibration(
        labels=(*map(score_parameter, random), *parameters) if parameters else tuple(random),
        of_parameters=bool(parameters),
        transport=found.transport,
        correction=found.correction if earlier == 1 else _divided(found.correction, earlier),
        involved=frozenset(_involved(unknowns)),
        diagnostics=found.diagnostics
        | {"evidence": float(np.exp(min(log_evidence, 700))), "log_evidence": log_evidence},
        made_epistemic=tuple(random) if parameters else (),
    )


def _rests_on_weights(unknowns: Unknowns) -> bool:
    """Whether the weights of earlier posteriors depend on what is learnt now."""
    u = sobol_normal(16, unknowns.dimension, np.random.default_rng(0))
    return bool(np.ptp(unknowns.space.correction(unknowns.whole(u), unknowns.theta)) > 1e-9)


def _divided(correction: Callable[[Array], Array] | None, divisor: float) -> Callable[[Array], Array]:
    return lambda u: (correction(u) if correction else np.ones(len(u))) / divisor


def _involved(unknowns: Unknowns) -> set[str]:
    inputs = unknowns.space.inputs
    names = {*unknowns.learnt, *unknowns.sets}
    for variable in inputs.variables.values():
        if names & {inputs.parameters.names[index] for index in variable.parameter_indices}:
            names.add(variable.name)
    return names
