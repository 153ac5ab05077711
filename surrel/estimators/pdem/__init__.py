"""The parts of the probability density evolution method, after Luo et al.

Start with `representative`, which places the points. `li_chen` gives evolving and joint densities,
`conditioning` the distribution for given epistemic values, and `mixing` its extremes over a free p-box.
"""
