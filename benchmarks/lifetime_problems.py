"""Problems over a life, with their reference values. docs/benchmarks.md says where those come from."""

import numpy as np

import surrel as sr

READING = sr.Inspection(25, "rate * age", measured=1.2, noise=0.3)
CLEAN_SEARCHES = [sr.Inspection(age, detection="1 - exp(-depth / 8)", found=False) for age in (10, 20)]


def girder(rate=None, life=50, every=1):
    inputs = {
        "age": sr.Time(life),
        "fy": sr.LogNormal(300, cov=0.07),
        "rate": sr.LogNormal(sr.Interval(0.03, 0.06) if rate is None else rate, cov=0.4),
        "dead": sr.Normal(1500, 100),
        "Q": sr.Repeated(sr.Gumbel(1400, cov=0.2), every=every),
    }
    return sr.Problem(inputs, "fy * (18 - rate * age) - dead - Q")


def two_loads():
    inputs = {
        "age": sr.Time(50),
        "R": sr.LogNormal(11, cov=0.12),
        "Q": sr.Repeated(sr.Gumbel(2, cov=0.25), every=5),
        "W": sr.Repeated(sr.Gumbel(1.5, cov=0.4), every=1 / 12, present=0.3),
    }
    return sr.Problem(inputs, "R - Q - W")


def corroded_beam(length):
    inputs = {
        "t": sr.Time(20),
        "fy": sr.LogNormal(240e6, cov=0.1),
        "b": sr.LogNormal(0.2, cov=0.05),
        "h": sr.LogNormal(0.04, cov=0.1),
        "F": sr.Process(sr.Normal(3500, 700), length=length),
    }
    return sr.Problem(
        inputs, "(b - 1e-4 * t) * (h - 1e-4 * t)**2 * fy / 4 - F * 5 / 4 - 78500 * b * h * 25 / 8"
    )


def worst_age():
    inputs = {"t": sr.Time(1, 2.5), "X": sr.Normal(10, 0.5)}
    return sr.Problem(inputs, "0.014 - sin(2.5 * X) * cos((t + 0.4)**2) / (X**2 + 4)")


def crack_depth(d, lnC, S, age):
    bracket = d**-0.75 - 0.75 * np.exp(lnC) * (np.sqrt(np.pi) * abs(S)) ** 3.5 * 1e6 * age
    return {"depth": np.maximum(bracket, 1e-9) ** (-4 / 3)}


def crack(model=crack_depth):
    inputs = {
        "age": sr.Time(30),
        "d": sr.Exponential(1),
        "lnC": sr.Normal(-35.2, 0.5),
        "S": sr.Normal(70, 10),
    }
    return sr.Problem(inputs, model, "20 - depth")


def worth_of_a_test():
    inputs = {
        "R": sr.LogNormal(100, cov=0.2),
        "S": sr.LogNormal(40, cov=0.25),
        "XR": sr.LogNormal(1, cov=0.1),
        "XS": sr.LogNormal(1, cov=0.2),
    }
    return sr.Problem(inputs, "XR * R - XS * S")
