"""What is known only to lie in a set: `uncertain` values, and the distributions of a `free_pbox`."""
