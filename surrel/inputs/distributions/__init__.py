"""Random inputs. `base` has what all share, and `families` the usual ones."""
