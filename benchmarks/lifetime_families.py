"""Problems over a life, drawn at random. Each fails when a strength R is less than an instant needs."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy.optimize import brentq

import surrel as sr
from benchmarks.simulated_histories import instants, needed_strengths, pf_between


@dataclass
class Drawn:
    inputs: dict
    modes: object
    """From the inputs but R to pairs of a capacity for R = 1 and a demand."""
    corners: list = field(default_factory=lambda: [{}])
    """With intervals: precise inputs at which the bounds are reached."""
    inspection: object = None
    likelihood: object = None
    noise: float = 0.0
    steps: int = 1
    strength: object = None

    @property
    def life(self):
        return self.inputs["age"].end

    def needed(self, **values):
        return np.max(
            np.broadcast_arrays(*(d / np.maximum(c, 1e-9) for c, d in self.modes(**values))), axis=0
        )

    def model(self, R, **values):
        g = min(R * capacity - demand for capacity, demand in self.modes(**values))
        ripple = np.sin(1e4 * (R + sum(np.sin(37.0 * value) for value in values.values())))
        return {"margin": g + self.noise * ripple, "loss": values.get("rate", 0) * values["age"]}

    def problem(self):
        return sr.Problem({**self.inputs, "R": self.strength}, self.model, "margin")

    @property
    def options(self):
        return {"inspections": [self.inspection]} if self.inspection else {}

    @property
    def periods(self):
        """The rest of the life, its first two thirds, and the last year."""
        now = self.inspection.time if self.inspection else -1
        return [
            (now, self.life),
            (now, round(max(now, 0) / 3 + self.life * 2 / 3)),
            (self.life - 1, self.life),
        ]

    def truths(self, instants_in_all=1.5e8):
        """By corner and period: pf and its standard error."""
        ages, found = np.unique(np.maximum(self.periods, 0)), []
        for corner in self.corners:
            count = int(min(instants_in_all / len(instants(self.inputs | corner, ages, self.steps)), 4e6))
            needs, weights = needed_strengths(
                self.inputs | corner, self.needed, ages, count, 1, self.steps, self.likelihood
            )
            at = dict(zip(ages, needs.T, strict=True)) | {-1: np.zeros(len(needs))}
            found.append([pf_between(self.strength, at[a], at[b], weights) for a, b in self.periods])
        return np.array(found)


def _common(rng):
    return {
        "age": sr.Time(int(rng.choice([20, 30, 50, 80]))),
        "rate": sr.LogNormal(rng.uniform(0.1, 0.3), cov=rng.uniform(0.15, 0.45)),
        "dead": sr.Normal(rng.uniform(0.3, 1.2), cov=0.08),
        "Q": sr.Repeated(sr.Gumbel(1.0, cov=rng.uniform(0.12, 0.35))),
    }


def _section(inputs, rng):
    life, power, exponent = inputs["age"].end, rng.uniform(0.6, 1.5), rng.choice([1, 2])
    return lambda rate, age: np.exp(-rate * (age / life) ** power) ** exponent


def corrosion(rng):
    inputs = _common(rng) | {"size": sr.Normal(1, rng.uniform(0.02, 0.05))}
    left = _section(inputs, rng)
    return Drawn(inputs, lambda age, rate, dead, Q, size: [(size**3 * left(rate, age), dead * size + Q)])


def two_rhythms(rng):
    inputs = _common(rng) | {"age": sr.Time(int(rng.choice([20, 30])))}
    inputs["Q"] = sr.Repeated(sr.Gamma(0.7, cov=rng.uniform(0.2, 0.5)), every=float(rng.choice([2, 5, 7])))
    every, present = float(rng.choice([1 / 12, 0.25, 0.4, 1])), float(rng.choice([0.2, 0.6, 1]))
    inputs["W"] = sr.Repeated(sr.Gumbel(0.6, cov=rng.uniform(0.2, 0.4)), every, present)
    left, power = _section(inputs, rng), rng.uniform(1, 2)
    return Drawn(
        inputs, lambda age, rate, dead, Q, W: [(left(rate, age), dead + Q + abs(W) ** power * (1 + Q / 4))]
    )


def process(rng):
    inputs = _common(rng) | {"age": sr.Time(20)}
    marginal = (sr.Normal, sr.LogNormal)[rng.integers(2)](1.0, cov=rng.uniform(0.15, 0.3))
    inputs["Q"] = sr.Process(marginal, rng.uniform(0.5, 4), str(rng.choice(["gaussian", "matern52"])))
    if rng.random() < 0.4:
        inputs["dead"] = sr.Repeated(sr.Gamma(0.7, cov=0.25), every=5)
    left, steps = _section(inputs, rng), int(300 / inputs["Q"].slots["length"])
    return Drawn(inputs, lambda age, rate, dead, Q: [(left(rate, age), dead + Q)], steps=steps)


def worst_age(rng):
    """Strength grows while creep moves load to the section, so that it is weakest in between."""
    inputs = _common(rng) | {"peak": sr.LogNormal(rng.uniform(0.2, 0.5), cov=0.15)}
    if rng.random() < 0.5:
        inputs["Q"] = sr.Gumbel(1.0, cov=0.2)
    life = inputs["age"].end

    def modes(age, rate, dead, Q, peak):
        moved = age / life / peak
        return [(1 + rate * age / life, dead * (1 + 1.5 * moved * np.exp(-moved)) + Q)]

    return Drawn(inputs, modes, steps=100)


def weak_spell(rng):
    """For 5 to 20% of the life, somewhere inside it, the section is much weaker."""
    inputs = _common(rng) | {"age": sr.Time(int(rng.choice([20, 40])))}
    life, left = inputs["age"].end, _section(inputs, rng)
    middle, width, depth = (
        life * rng.uniform(0.1, 0.9),
        life * rng.uniform(0.025, 0.1),
        rng.uniform(0.15, 0.35),
    )

    def modes(age, rate, dead, Q):
        return [(left(rate, age) * (1 - depth * np.exp(-(((age - middle) / width) ** 2))), dead + Q)]

    return Drawn(inputs, modes, steps=400)


def two_modes(rng):
    """Shear is the safer at first, but the web corrodes faster."""
    inputs = _common(rng) | {"web": sr.LogNormal(rng.uniform(1.1, 1.35), cov=0.06)}
    left = _section(inputs, rng)

    def modes(age, rate, dead, Q, web):
        return [(left(rate, age), dead + Q), (web * left(rate, age) ** 2, 0.7 * dead + 1.2 * Q)]

    return Drawn(inputs, modes)


def inspected(rng):
    inputs = _common(rng)
    left, now = _section(inputs, rng), round(inputs["age"].end * rng.uniform(0.2, 0.6))
    typical = now * inputs["rate"].slots["mean"]
    measured, noise = (
        now * float(inputs["rate"].at_score(rng.uniform(-1.5, 2))),
        typical * rng.uniform(0.05, 0.3),
    )
    return Drawn(
        inputs,
        lambda age, rate, dead, Q: [(left(rate, age), dead + Q)],
        inspection=sr.Inspection(now, "loss", measured, noise),
        likelihood=lambda rate, **_: np.exp(-(((rate * now - measured) / noise) ** 2) / 2),
    )


def imprecise(rng):
    inputs, rate, cov = _common(rng), rng.uniform(0.1, 0.2), rng.uniform(0.12, 0.25)
    left = _section(inputs, rng)

    def loads(rate, cov):
        return {"rate": sr.LogNormal(rate, cov=0.3), "Q": sr.Repeated(sr.Gumbel(1.0, cov=cov))}

    return Drawn(
        inputs | loads(sr.Interval(rate, 1.6 * rate), sr.Interval(cov, 1.25 * cov)),
        lambda age, rate, dead, Q: [(left(rate, age), dead + Q)],
        [loads(*ends) for ends in product((rate, 1.6 * rate), (cov, 1.25 * cov))][::3],
    )


def noisy_with_many_inputs(rng):
    inputs, weights = _common(rng), rng.dirichlet(np.ones(8))
    inputs |= {f"x{k}": sr.LogNormal(1, cov=0.12) for k in range(len(weights))}
    left = _section(inputs, rng)

    def modes(age, rate, dead, Q, **parts):
        return [
            (left(rate, age) / sum(w / x for w, x in zip(weights, parts.values(), strict=True)), dead + Q)
        ]

    return Drawn(inputs, modes, noise=0.005)


@dataclass
class Crack(Drawn):
    """R is the resistance to crack growth, in Paris's law. The model's depth runs away, or is capped."""

    limit: float = 20.0
    exponent: float = 3.5
    cap: float = np.inf

    def needed(self, age, d, S):
        power = self.exponent / 2 - 1
        return S**self.exponent * age / self.life / np.maximum(d**-power - self.limit**-power, 1e-12)

    def model(self, R, age, d, S):
        power = self.exponent / 2 - 1
        depth = max(d**-power - S**self.exponent * age / self.life / R, 1e-9) ** (-1 / power)
        return {"margin": self.limit - min(depth, self.cap)}


def crack(rng):
    inputs = {
        "age": sr.Time(int(rng.choice([20, 30]))),
        "d": sr.LogNormal(rng.uniform(0.3, 1.5), cov=rng.uniform(0.3, 0.8)),
        "S": sr.LogNormal(1, cov=rng.uniform(0.08, 0.2)),
    }
    limit = rng.uniform(10, 30)
    return Crack(
        inputs,
        None,
        limit=limit,
        exponent=rng.uniform(2.8, 3.8),
        cap=rng.choice([3 * limit, np.inf]),
        steps=1,
    )


KINDS = {
    kind.__name__.replace("_", " "): kind
    for kind in (
        corrosion,
        two_rhythms,
        process,
        worst_age,
        two_modes,
        inspected,
        imprecise,
        noisy_with_many_inputs,
        crack,
        weak_spell,
    )
}


def drawn(kind, seed):
    """With R set so that pf over the life lies between about 3e-4 and 3e-2."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    found = KINDS[kind](rng)
    cov, wanted = (
        rng.uniform(0.4, 0.6) if kind == "crack" else rng.uniform(0.08, 0.16),
        10 ** rng.uniform(-3.5, -1.5),
    )
    inputs = found.inputs | found.corners[-1]
    needs, weights = needed_strengths(inputs, found.needed, np.array([found.life]), 4000, steps=20)

    def excess(log_mean):
        return pf_between(sr.LogNormal(np.exp(log_mean), cov=cov), 0, needs[:, 0], weights)[0] - wanted

    found.strength = sr.LogNormal(float(np.exp(brentq(excess, -3, 12))), cov=cov)
    return found
