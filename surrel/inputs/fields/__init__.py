"""Random fields. Start with `random_field`."""
