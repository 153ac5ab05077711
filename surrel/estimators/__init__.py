"""The classical estimators of a probability, for any cheap function in standard normal space.

They know nothing of problems or surrogates. Start with `importance`, the default; `subset` and `form` (with
SORM) are the others. `subspace` serves very many dimensions, and `pdem` has the parts of density evolution.
"""
