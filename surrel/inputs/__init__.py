"""What is known of the inputs, and the one map x = T(z, θ) from standard normal scores z and parameters θ.

Start with `input_map`, which builds that map from `distributions`, `sets`, their `dependence`, and `fields`.
`space` is what a probability is integrated over.
"""
