"""From a model's runs to a predictor of the limit state g(x), with a 95% band.

Start with `emulator`. It fits one surrogate (`fits`) to each output of the `training` set, allowing for what
real solvers do (`crashes`, `outliers`, `rounding`), and gives one of the `predictors` after a `band_check`.
"""
