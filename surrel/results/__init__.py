"""What the methods return: frozen numbers that print, draw and store themselves.

Start with `base`, which has what all results share. The other files have a class for each method.
"""
