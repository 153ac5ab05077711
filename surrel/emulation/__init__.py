"""From a model's runs to a predictor of the limit state g(x), with a 95% band.

Start with `predictors`. It fits one surrogate (`fits`) to each target of the `training` set, allowing for
what real solvers do: `crashes`, `outliers` that stand for collapse, and `rounding`.
"""
