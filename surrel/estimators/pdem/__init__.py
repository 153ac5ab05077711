"""The parts of the probability density evolution method, after Luo et al.

Start with `representative`, which places the points. `li_chen` carries each point's probability along its
response, on a `grid` that is stretched to suit the distribution. `conditioning` divides the joint density by
the pseudo density, after `straightening` has taken the trend out of it. `mixing` finds the extremes over a
free p-box.
"""
