"""A response with kinks or a jump, as a few smooth pieces.

Start with `surrogate`, which seeks the likeliest `partition` of the runs into `pieces`, and joins a
`constrained_gp` of each.
"""
