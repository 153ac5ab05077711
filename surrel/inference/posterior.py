"""The posterior of a few parameters, in the normal scores of their priors.

One or two parameters are integrated on a grid, which is exact far into the tails. More are sampled by emcee.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import trapezoid
from scipy.optimize import minimize
from scipy.special import logsumexp

from surrel.arrays import Array, Rng, effective_size, sobol_normal
from surrel.inference.transport import GridTransport, MixtureTransport, quantile_table

LogDensity = Callable[[Array], Array]

# In normal scores of the prior: the grid goes no farther from the mode.
_FARTHEST = 30.0
# Nodes on each axis, for one parameter and for two. They are odd, so that every other one makes a grid too,
# and the two integrals must agree to this share.
_NODES_OF_ONE, _NODES_OF_TWO, _QUADRATURE_TOLERANCE = 2001, 301, 0.03
# A step of the log-density is at least this, and counts above a density that is nothing. Up to so many cells
# with one are cut into an odd number of parts. The quantiles' kinks need tables so many times finer.
_LEAST_STEP, _LOG_NOTHING, _MOST_SPLIT_CELLS, _PARTS, _FINER_TABLES = 0.1, -40.0, 8, 65, 4
# The chains grow by so many steps, up to so many times.
_STEPS, _MOST_EXTENSIONS = 1500, 8
# They have converged at 50 autocorrelation times, as emcee advises, with split R̂ below this, and if the
# fitted mixture's draws are worth this share of the posterior's.
_AUTOCORRELATION_TIMES, _GREATEST_R_HAT, _LEAST_MIXTURE_FIT = 50, 1.05, 0.5


@dataclass(frozen=True)
class Posterior:
    transport: Callable[[Array], Array]
    log_evidence: float
    """The logarithm of the marginal likelihood."""
    diagnostics: dict[str, Any]
    correction: Callable[[Array], Array] | None = None


def posterior(log_likelihood: LogDensity, dimension: int, rng: Rng) -> Posterior | None:
    """None if the data are impossible whatever the parameters."""

    def log_joint(v: Array) -> Array:
        pieces = [log_likelihood(v[start : start + 4096]) for start in range(0, len(v), 4096)]
        return np.concatenate(pieces) - 0.5 * np.square(v).sum(axis=1) - 0.5 * dimension * np.log(2 * np.pi)

    trials = sobol_normal(4096, dimension, rng) * np.resize([1.0, 1.0, 3.0], 4096)[:, None]
    values = log_joint(trials)
    if values.max() == -np.inf:
        return None
    if dimension == 0:
        return Posterior(lambda v: v, float(values[0]), {"method": "exact", "converged": True})
    options = {"xatol": 1e-7, "fatol": 1e-4, "maxfev": 600 * dimension, "adaptive": True}
    mode = minimize(
        lambda v: min(-log_joint(v[None])[0], 1e300),
        trials[values.argmax()],
        method="Nelder-Mead",
        options=options,
    ).x
    widths = _widths(log_joint, mode)
    return (
        on_grid(log_joint, _axes(mode, widths))
        if dimension <= 2
        else _by_ensemble(log_joint, mode, widths, rng)
    )


def _widths(log_joint: LogDensity, mode: Array) -> Array:
    """How far along each axis the density stays within about one standard deviation of its peak."""
    steps, peak = np.geomspace(1e-7, 2, 60), log_joint(mode[None])[0]
    widths = []
    for axis in np.eye(len(mode)):
        higher = np.maximum(*(log_joint(mode + sign * steps[:, None] * axis) for sign in (-1, 1)))
        widths.append(steps[max(int((higher > peak - 0.5).sum()) - 1, 0)])
    return np.array(widths)


def _axes(mode: Array, widths: Array) -> list[Array]:
    count = _NODES_OF_ONE if len(mode) == 1 else _NODES_OF_TWO
    # Nodes crowd at the mode and thin out, so that one grid resolves both a sharp peak and long tails.
    return [
        m + 2 * w * np.sinh(np.linspace(-1, 1, count) * np.arcsinh(min(_FARTHEST, 8 + 200 * w) / (2 * w)))
        for m, w in zip(mode, widths, strict=True)
    ]


def _at_nodes(log_joint: LogDensity, axes: list[Array]) -> Array:
    """The last axis comes first."""
    grid = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
    return np.maximum(log_joint(grid.reshape(-1, len(axes))).reshape(grid.shape[:-1]), -1e300)


def _split_at_steps(nodes: Array, log_density: Array) -> Array:
    """With more nodes in each cell where the density steps, as between two values of a discrete input."""
    widths, log_density = np.diff(nodes), np.maximum(log_density - log_density.max(), _LOG_NOTHING)
    slopes = np.diff(log_density) / widths
    padded = np.r_[slopes[0], slopes, slopes[-1]]
    steps = np.minimum(np.abs(slopes - padded[:-2]), np.abs(slopes - padded[2:])) * widths
    cells = np.argsort(-steps)[: min(np.count_nonzero(steps > _LEAST_STEP), _MOST_SPLIT_CELLS)]
    added = nodes[cells, None] + widths[cells, None] * np.arange(1, _PARTS) / _PARTS
    return np.sort(np.r_[nodes, added.ravel()])


def on_grid(log_joint: LogDensity, axes: list[Array], may_step: bool = False) -> Posterior:
    """For one axis or two, each with an odd number of nodes."""
    values, finer = _at_nodes(log_joint, axes), 1
    if may_step:
        marginals = (
            [values]
            if len(axes) == 1
            else [
                logsumexp(values, axis=0, b=np.gradient(axes[1])[:, None]),
                logsumexp(values, axis=1, b=np.gradient(axes[0])),
            ]
        )
        split = [*map(_split_at_steps, axes, marginals)]
        if sum(map(len, split)) > sum(map(len, axes)):
            axes, values, finer = split, _at_nodes(log_joint, split), _FINER_TABLES
    peak = values.max()

    def marginal(every: int) -> Array:
        density = np.exp(values[(slice(None, None, every),) * len(axes)] - peak)
        return density if len(axes) == 1 else trapezoid(density, axes[0][::every], axis=1)

    fine, coarse = (trapezoid(marginal(every), axes[-1][::every]) for every in (1, 2))
    last = quantile_table(axes[-1], np.log(np.maximum(marginal(1), 1e-300)), finer)
    transport = GridTransport(last)
    if len(axes) == 2:
        transport = GridTransport(
            last, np.array([quantile_table(axes[0], row, finer) for row in values]), axes[1]
        )
    error = abs(coarse / fine - 1)
    diagnostics = {
        "method": "quadrature",
        "converged": bool(error < _QUADRATURE_TOLERANCE),
        "quadrature_error": float(error),
    }
    return Posterior(transport, float(peak + np.log(fine)), diagnostics)


def _by_ensemble(log_joint: LogDensity, mode: Array, widths: Array, rng: Rng) -> Posterior:
    import emcee

    dimension = len(mode)
    walkers = max(64, 4 * dimension)
    start = mode + 0.3 * widths * rng.standard_normal((50 * walkers, dimension))
    start = start[np.argsort(log_joint(start) == -np.inf, kind="stable")[:walkers]]
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.StretchMove(), 0.3)]
    sampler = emcee.EnsembleSampler(walkers, dimension, log_joint, moves=moves, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    for _ in range(_MOST_EXTENSIONS):
        state = sampler.run_mcmc(state, _STEPS, skip_initial_state_check=True)
        chain = sampler.get_chain(discard=sampler.iteration // 4)
        memory = float(emcee.autocorr.integrated_time(chain, tol=0).max())
        if long_enough := len(chain) > _AUTOCORRELATION_TIMES * memory:
            break
    halves = np.concatenate(np.split(chain[len(chain) % 2 :], 2), axis=1)
    r_hat = float(np.sqrt(1 + halves.mean(axis=0).var(axis=0) / halves.var(axis=0).mean(axis=0)).max())
    draws = chain.reshape(-1, dimension)
    transport = MixtureTransport(draws[rng.permutation(len(draws))[:30_000]], int(rng.integers(2**31)))
    # Weighing the mixture against the posterior gives the evidence, and checks the fit.
    points = transport(sobol_normal(8192, dimension, rng))
    log_weights = log_joint(points) - transport.log_density(points)
    fit = effective_size(np.exp(log_weights - log_weights.max())) / len(points)
    converged = bool(long_enough and r_hat < _GREATEST_R_HAT and fit > _LEAST_MIXTURE_FIT)
    diagnostics = {
        "method": "emcee", "converged": converged,
        "r_hat": r_hat, "effective_samples": len(draws) / memory, "mixture_fit": fit,
        "acceptance": float(sampler.acceptance_fraction.mean()),
    }  # fmt: skip
    log_evidence = float(logsumexp(log_weights) - np.log(len(points)))

    def correction(v: Array) -> Array:
        return np.exp(np.minimum(log_joint(v) - log_evidence - transport.log_density(v), 30))

    return Posterior(transport, log_evidence, diagnostics, correction)
