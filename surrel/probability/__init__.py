"""From an event and a predictor to a probability with its 95% error.

Start with `evaluator`, which is all that a method sees. It passes an event (`events`) to `sampling` or to
`first_order`, and gets back one of the `estimates`. The width of the reported interval is set in
`accumulator` for sampling, and in `surrogate_error` for the surrogate.
"""
