"""Regression with error bars, as scikit-learn estimators that know nothing of reliability.

Start with `base`, the interface that the loop uses. Then come `gp` (with its algebra in `kriging`), `pce`,
and `pck`, which joins them. `piecewise` handles kinks and jumps, `reduced` (with `additive`) very many
inputs, and `model_error` the model's own error.
"""
