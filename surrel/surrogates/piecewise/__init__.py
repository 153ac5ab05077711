"""A response with kinks or a jump, as a few smooth pieces.

Start with `choice`, which asks whether a `partition` of the runs into `pieces` beats one Gaussian process.
`surrogate` then joins a `constrained_gp` of each piece.
"""
