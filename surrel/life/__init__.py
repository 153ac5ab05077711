"""The failure probability over a life. Time changes where the probability lies, and never g.

For each sampled structure, `histories` finds the loads that it can bear at each age, and `survival` its
chance to outlive them. `curves` averages that over what stays fixed, weighted by the `inspections`. Start
with `plan`.
"""
