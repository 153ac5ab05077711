"""Inputs that depend on each other. Start with `scores`, which joins correlations and copulas."""
