"""The pf over a life by brute force: whole histories of every load, step by step."""

import numpy as np
from scipy.special import ndtr

import surrel as sr

CORRELATIONS = {
    "exponential": lambda d: np.exp(-d),
    "gaussian": lambda d: np.exp(-(d**2)),
    "matern32": lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d),
    "matern52": lambda d: (1 + 5**0.5 * d + 5 / 3 * d**2) * np.exp(-(5**0.5) * d),
}
NUMBERS_AT_ONCE = 2_000_000


def instants(inputs, ages, steps):
    """Even steps, the ages of interest, and both sides of every renewal."""
    (time,) = (each for each in inputs.values() if isinstance(each, sr.Time))
    found = [np.linspace(time.start, time.end, steps + 1), ages]
    for load in (each for each in inputs.values() if isinstance(each, sr.Repeated)):
        renewals = np.arange(time.start, time.end - 1e-9, load.slots["every"])[1:]
        found += [renewals, renewals + 1e-6] if len(renewals) < 200 else [renewals]
    return np.unique(np.concatenate(found).round(9))


def sampler(spec, t):
    """From a generator and a count to values: a row for each structure, and a column for each instant."""
    if isinstance(spec, sr.Time):
        return lambda rng, n: t[None]
    if isinstance(spec, sr.Repeated):
        pulse = np.maximum(np.ceil((t - t[0]) / spec.slots["every"] - 1e-7) - 1, 0).astype(int)

        def pulses(rng, n):
            values = spec.dist.at_score(rng.standard_normal((n, pulse[-1] + 1)))
            return (values * (rng.random(values.shape) < spec.slots["present"]))[:, pulse]

        return pulses
    if isinstance(spec, sr.Process):
        variances, modes = np.linalg.eigh(
            CORRELATIONS[spec.kernel](abs(t[:, None] - t) / spec.slots["length"])
        )
        root = (modes * np.sqrt(variances.clip(0)))[:, variances > 1e-9].T
        return lambda rng, n: spec.dist.at_score(rng.standard_normal((n, len(root))) @ root)
    return lambda rng, n: spec.at_score(rng.standard_normal((n, 1)))


def needed_strengths(inputs, needed, ages, count, seed=0, steps=100, likelihood=None):
    """The greatest of `needed(**values)` up to each age, in each history; and each one's weight."""
    rng, t = np.random.default_rng(seed), instants(inputs, ages, steps)
    samplers = {name: sampler(spec, t) for name, spec in inputs.items()}
    found, weights, size = [], [], max(NUMBERS_AT_ONCE // len(t), 1)
    for _ in range(-(-count // size)):
        values = {name: draw(rng, size) for name, draw in samplers.items()}
        history = np.broadcast_to(needed(**values), (size, len(t)))
        found.append(np.maximum.accumulate(history, axis=1)[:, np.searchsorted(t, np.round(ages, 9))])
        weights.append(likelihood(**values).ravel() if likelihood else np.ones(size))
    return np.vstack(found), np.concatenate(weights)


def pf_between(strength, earlier, later, weights):
    """Given survival of the `earlier` needs, and its standard error. The strength is integrated exactly."""
    failed = [ndtr(strength.score_of(np.maximum(needs, 1e-12))) for needs in (earlier, later)]
    standing, failing = weights * (1 - failed[0]), weights * (failed[1] - failed[0])
    pf = failing.sum() / standing.sum()
    return pf, np.linalg.norm(failing - pf * standing) / standing.sum()
