"""The whole distribution of a response given the epistemic values, and its p-box: the work behind M-PDEM.

Start with `conditional_response`, which turns weighted responses in the `augmented_space` into CDFs,
densities and bounds. Those responses come from `on_surrogate`, or from `on_model` by way of `neighbourhood`.
`histories` does the same at every step of a history, and `checks` says what refinement must get right.
"""
