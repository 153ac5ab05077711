"""What the methods return: frozen numbers that print, draw and store themselves.

Start with `base`, which has what all results share. The other files have a class for each method.
"""

# Stored results can be read only once every class has made itself known.
from surrel.results import bounds, decisions, densities, guidance, information, lifetime, probability

__all__ = ["bounds", "decisions", "densities", "guidance", "information", "lifetime", "probability"]
