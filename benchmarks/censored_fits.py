"""How often `fit`'s 90% interval for a lower-tail probability holds, with up to 95% of the data censored.

python -m benchmarks.censored_fits
"""

import warnings

import numpy as np
from scipy.special import ndtr

import surrel as sr

FAMILIES = {
    "normal": (sr.Normal, 0.05, 0.25),
    "lognormal": (sr.LogNormal, 0.1, 1.5),
    "gumbel": (sr.Gumbel, 0.1, 0.4),
    "weibull": (sr.Weibull, 0.1, 1.5),
    "gamma": (sr.Gamma, 0.1, 1.0),
}
CENSORED_SHARES = (0.0, 0.5, 0.8, 0.9, 0.95)


def lower_tail(fitted, value):
    """Posterior draws of P(X <= value)."""
    problem = sr.Problem({"x": fitted}, "x")
    variable, theta = problem.map.variables["x"], np.column_stack(list(problem.sample_parameters().values()))
    with np.errstate(all="ignore"):
        return ndtr(variable.law.score(np.array([float(value)]), variable.values(theta)))[:, 0]


def study(count, seed=0):
    """Tests that stop at a fixed value, with three failures or more to be expected."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        name, share = list(FAMILIES)[number % 5], CENSORED_SHARES[number // 5 % 5]
        family, *covs = FAMILIES[name]
        truth, tail = family(100, cov=rng.uniform(*covs)), rng.choice([1e-2, 1e-3])
        size = max(rng.choice([10, 30, 100]), round(rng.uniform(3, 8) / (1 - share)))
        limit = float(truth.ppf(1 - share)) if share else np.inf
        while (values := truth.ppf(rng.random(size))).min() >= limit:  # with no failure there is no fit
            pass
        with warnings.catch_warnings(record=True, action="always") as caught:
            fitted = sr.fit([value if value < limit else (limit, None) for value in values], name)
        low, high = np.quantile(lower_tail(fitted, truth.ppf(tail)), [0.05, 0.95])
        alarm = any("do not follow" in str(warning.message) for warning in caught)
        yield {"share": share, "held": low <= tail <= high, "unsafe": high < tail, "alarm": alarm}


def main():
    cases = list(study(200))
    print(
        "| censored | data sets | interval holds | wholly below the truth | said not to fit |\n"
        + "|---" * 5
        + "|"
    )
    for share in (*CENSORED_SHARES, None):
        own = [case for case in cases if share in (None, case["share"])]
        shares = [f"{np.mean([case[key] for case in own]):.1%}" for key in ("held", "unsafe", "alarm")]
        print("|", " | ".join(["all" if share is None else f"{share:.0%}", str(len(own)), *shares]), "|")


if __name__ == "__main__":
    main()
