"""The outer loop over the uncertain parameters θ. Each step of it is an estimate of pf, and never a run.

`bounds` finds the least and greatest pf in a box of θ. `interpolant` gives pf(θ) for very many θ, on which
`pf_distribution` averages over a prior or posterior, and `focal_elements` bounds many boxes at once.
"""
