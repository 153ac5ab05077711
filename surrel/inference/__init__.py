"""From measurements to inputs: the posterior of their parameters and types.

Start with `fitting`, which has the public functions. `bayes` applies the `likelihood`, `posterior` integrates
or samples it, and `transport` turns the result into a map from normal scores.
"""
