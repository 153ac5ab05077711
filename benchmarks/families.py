"""Limit states without end, drawn by kind and seed, so that the loop is judged on problems it never met.

`drawn(kind, seed)` has 3 to 16 inputs. Its g takes rows of x, and fails at 0 or below. The first six kinds
are products of lognormal inputs, and differ in how their modes of failure meet. The others differ in build.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.special import ndtr

import surrel as sr


@dataclass(frozen=True)
class Input:
    """By its mean and CoV. Either may be a pair, which is an interval."""

    family: str
    mean: float | tuple[float, float]
    cov: float | tuple[float, float]

    def for_surrel(self):
        mean, cov = (sr.Interval(*p) if isinstance(p, tuple) else p for p in (self.mean, self.cov))
        if self.family == "Uniform":
            return sr.Uniform(*self.frozen().support())
        return getattr(sr, self.family)(mean, cov=cov)

    def frozen(self):
        """From SciPy, so that the true values owe nothing to surrel."""
        std = self.mean * self.cov
        if self.family == "LogNormal":
            return stats.lognorm(np.log1p(self.cov**2) ** 0.5, scale=self.mean / np.hypot(1, self.cov))
        if self.family == "Gumbel":
            scale = std * 6**0.5 / np.pi
            return stats.gumbel_r(self.mean - np.euler_gamma * scale, scale)
        if self.family == "Uniform":
            return stats.uniform(self.mean - 3**0.5 * std, 12**0.5 * std)
        return stats.norm(self.mean, std)

    def at_score(self, u):
        if self.family == "LogNormal":
            return self.mean / np.hypot(1, self.cov) * np.exp(np.log1p(self.cov**2) ** 0.5 * u)
        return self.frozen().isf(ndtr(-np.clip(u, -8, 8)))


@dataclass(frozen=True)
class Choice:
    """A discrete input."""

    values: tuple[float, ...]
    chances: tuple[float, ...]
    family = "Discrete"

    def for_surrel(self):
        return sr.Discrete(dict(zip(self.values, self.chances, strict=True)))

    def at_score(self, u):
        return np.array(self.values)[np.searchsorted(np.cumsum(self.chances)[:-1], ndtr(u))]


@dataclass(frozen=True)
class Drawn:
    inputs: list[Input | Choice]
    g: Callable

    def problem(self):
        names = [f"x{k}" for k in range(len(self.inputs))]
        model = sr.Model(lambda **x: self.g(np.column_stack([x[name] for name in names])), vectorized=True)
        return sr.Problem({n: each.for_surrel() for n, each in zip(names, self.inputs, strict=True)}, model)


def physical(inputs, u):
    return np.column_stack([each.at_score(column) for each, column in zip(inputs, u.T, strict=True)])


class Products:
    """Lognormal inputs, and checks that are nearly products of their powers."""

    def __init__(self, rng, count):
        self.rng, covs = rng, rng.uniform(0.05, 0.3, count)
        self.inputs, self._log_std = [Input("LogNormal", 1.0, cov) for cov in covs], np.log1p(covs**2) ** 0.5

    def score(self):
        """A standard normal function of x, in which a few inputs matter much and the others a little."""
        weights = self.rng.laplace(size=len(self.inputs)) * np.abs(self.rng.normal(size=len(self.inputs)))
        weights /= np.linalg.norm(weights)
        return lambda x: (np.log(x) / self._log_std + self._log_std / 2) @ weights

    def check(self, betas, scatters):
        """Demand over capacity. It reaches 1 near a β, and has a log scatter, drawn from these ranges."""
        beta, scatter, twist = (self.rng.uniform(*ends) for ends in (betas, scatters, (-0.06, 0.06)))
        main, first, second = self.score(), self.score(), self.score()
        return lambda x: np.exp(scatter * (main(x) + twist * first(x) * second(x) - beta))

    def checks(self, least, most, betas, scatters):
        every = [self.check(betas, scatters) for _ in range(self.rng.integers(least, most + 1))]
        return lambda x: np.array([check(x) for check in every])


def smooth(rng, count):
    made = Products(rng, count)
    check = made.check((2.6, 3.1), (0.1, 0.35))
    return Drawn(made.inputs, lambda x: 1 - check(x))


def modes(rng, count):
    """The worst of two to six checks, each of which governs somewhere near the mean."""
    made = Products(rng, count)
    checks = made.checks(2, 6, (2.8, 3.5), (0.15, 0.25))
    return Drawn(made.inputs, lambda x: 1 - checks(x).max(axis=0))


def hidden(rng, count):
    """A brittle mode is as likely as the ductile one, but scatters more, and so shows only far out."""
    made = Products(rng, count)
    ductile, brittle = made.check((3, 3), (0.08, 0.08)), made.check((2.8, 3.3), (0.2, 0.5))
    return Drawn(made.inputs, lambda x: 1 - np.maximum(ductile(x), brittle(x)))


def snap(rng, count):
    """A deflection steepens up to a limit load, and there jumps past what is allowed."""
    made = Products(rng, count)
    load, size = made.check((2.6, 3.1), (0.15, 0.3)), made.score()

    def g(x):
        share = load(x)
        before, after = 0.4 - 0.4 * np.abs(1 - share) ** 0.5, 1.5 + 0.2 * np.log(share)
        return 1 - np.where(share < 1, before, after) * np.exp(0.05 * size(x))

    return Drawn(made.inputs, g)


def yielding(rng, count):
    """A displacement grows far faster for each of two to four sections that has yielded."""
    made = Products(rng, count)
    sections, elastic = made.checks(2, 4, (2.0, 2.6), (0.2, 0.2)), made.check((0, 0), (0.12, 0.12))
    return Drawn(made.inputs, lambda x: 2.2 - elastic(x) - 8 * (sections(x) - 1).clip(0).sum(axis=0))


def jitter(rng, count):
    """One smooth mode, with the 0.5% to 2% that remeshing adds."""
    plain, size, phases = smooth(rng, count), rng.uniform(0.005, 0.02), rng.normal(size=count)
    return replace(plain, g=lambda x: plain.g(x) + 2**0.5 * size * np.sin(3e5 * x @ phases))


def rare(rng, count):
    """One or two checks, with a pf from 1e-6 to 1e-4."""
    made, beta = Products(rng, count), rng.uniform(3.8, 4.8)
    checks = made.checks(1, 2, (beta, beta + 0.2), (0.1, 0.25))
    return Drawn(made.inputs, lambda x: 1 - checks(x).max(axis=0))


class Members:
    """Strengths, sizes and loads of mixed families, and checks that add them up."""

    def __init__(self, rng, count):
        self.rng, self.is_load = rng, np.r_[True, False, rng.random(count - 2) < 0.45]
        kinds = {
            True: [("Gumbel", 0.12, 0.35), ("Gumbel", 0.12, 0.35), ("Normal", 0.05, 0.12)],
            False: [("LogNormal", 0.06, 0.2), ("Uniform", 0.03, 0.12), ("Normal", 0.03, 0.1)],
        }
        chosen = [kinds[is_load][rng.integers(3)] for is_load in self.is_load]
        self.inputs = [
            Input(family, 10 ** rng.uniform(-2, 6), rng.uniform(*covs)) for family, *covs in chosen
        ]
        self._means = np.array([each.mean for each in self.inputs])

    def _total(self, own):
        weights = own * self.rng.exponential(size=len(own)) ** 2
        return lambda x: x[:, : len(own)] @ (weights / weights.sum() / self._means)

    def load(self):
        """A sum of loads, whose mean is 1."""
        return self._total(self.is_load)

    def strength(self):
        return self._total(~self.is_load)

    def level(self, response, rarest=3e-4, commonest=5e-3):
        """What the response exceeds with a chance between these."""
        x = physical(self.inputs, self.rng.normal(size=(100_000, len(self.inputs))))
        return np.quantile(response(x), 1 - np.exp(self.rng.uniform(*np.log([rarest, commonest]))))


def sums(rng, count):
    """A sum of products of strengths and sizes, less a sum of loads."""
    made = Members(rng, count)
    load, (strength, size, other) = made.load(), (made.strength() for _ in range(3))

    def capacity(x):
        return strength(x) * size(x) + other(x)

    factor = made.level(lambda x: load(x) / capacity(x))
    return Drawn(made.inputs, lambda x: factor * capacity(x) - load(x))


def units(rng, count):
    """The least of two or three margins, one of them a ratio, in units up to a million apart."""
    made = Members(rng, count)

    def margin(is_ratio):
        load, strength, unit = made.load(), made.strength(), 10 ** rng.uniform(-3, 3)
        factor = made.level(lambda x: load(x) / strength(x), commonest=2e-3)
        if is_ratio:
            return lambda x: unit * (1 - load(x) / (factor * strength(x)))
        return lambda x: unit * (factor * strength(x) - load(x))

    margins = [margin(k == 0) for k in range(rng.integers(2, 4))]
    return Drawn(made.inputs, lambda x: np.min([each(x) for each in margins], axis=0))


def contact(rng, count):
    """A footing lifts off and its edge pressure soars; or a gap closes and the structure stiffens."""
    made = Members(rng, count)
    push, second, weight, stiffness = made.load(), made.load(), made.strength(), made.strength()
    onset, lifts_off = made.level(lambda x: push(x) / weight(x), 0.003, 0.1), rng.random() < 0.5
    stiffening = rng.uniform(2, 6)

    def response(x):
        share = push(x) / weight(x) / onset
        if lifts_off:  # in shares of the kern; a footing about to overturn gets a great finite pressure
            return weight(x) * np.where(share < 1, 1 + share, 4 / (3 - share).clip(0.05)) / stiffness(x)
        return (np.minimum(share, 1 + (share - 1) / stiffening) + 0.1 * second(x)) / stiffness(x) ** 0.3

    limit = made.level(response)
    return Drawn(made.inputs, lambda x: limit - response(x))


def resonance(rng, count):
    """The steady amplitude of a damped oscillator, whose frequency may come near that of its load."""
    made = Products(rng, count)
    ratio, force = made.check((2.4, 3.4), (0.08, 0.16)), made.check((0, 0), (0.08, 0.2))
    damping = rng.uniform(0.03, 0.1)

    def amplitude(x):
        return force(x) / np.hypot(1 - ratio(x) ** 2, 2 * damping * ratio(x))

    x = physical(made.inputs, rng.normal(size=(100_000, count)))
    limit = np.quantile(amplitude(x), 1 - 10 ** rng.uniform(-3, -2))
    return Drawn(made.inputs, lambda x: 1 - amplitude(x) / limit)


def discrete(rng, count):
    """A number of bolts, of which some may be missing, and a rare defect that brings another mechanism."""
    made = Members(rng, count - 1)
    missing, defective = rng.uniform(0.01, 0.1), rng.uniform(0.01, 0.1)
    load, strength, other_load, other_strength = made.load(), made.strength(), made.load(), made.strength()
    made.inputs.append(Choice((4, 5, 6), (missing, 0.2, 0.8 - missing)))
    if count > 3:
        made.inputs[-2] = Choice(
            (0.8 * made.inputs[-2].mean, made.inputs[-2].mean), (defective, 1 - defective)
        )

    def usage(x):
        sound = load(x) / strength(x) * 5 / x[:, -1]
        if count == 3:
            return sound
        is_defective = x[:, -2] < np.mean(made.inputs[-2].values)
        return np.where(is_defective, 0.5 * sound + 0.6 * other_load(x) / other_strength(x), sound)

    limit = made.level(usage)
    return Drawn(made.inputs, lambda x: 1 - usage(x) / limit)


KINDS = {
    kind.__name__: kind
    for kind in (
        smooth,
        modes,
        hidden,
        snap,
        yielding,
        jitter,
        rare,
        sums,
        units,
        contact,
        resonance,
        discrete,
    )
}


def drawn(kind, seed, imprecise=False):
    """If `imprecise`, the means of two or three inputs are intervals, and so is the CoV of one."""
    rng = np.random.default_rng([seed, *kind.encode()])
    found = KINDS[kind](rng, int(rng.integers(3, 17)))
    if not imprecise:
        return found
    inputs = list(found.inputs)
    unbounded = [k for k, each in enumerate(inputs) if each.family not in ("Uniform", "Discrete")]
    for place, k in enumerate(rng.permutation(unbounded)[: rng.integers(2, 4)]):
        mean, cov, half = inputs[k].mean, inputs[k].cov, rng.uniform(0.15, 0.5) * inputs[k].cov
        covs = cov if place else (0.9 * cov, 1.1 * cov)
        inputs[k] = replace(inputs[k], mean=(mean * (1 - half), mean * (1 + half)), cov=covs)
    return replace(found, inputs=inputs)
