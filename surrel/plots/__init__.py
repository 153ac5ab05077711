"""Figures, drawn from plain numbers and arrays, so that a stored result can be drawn without its model.

Start with `style`. Each function of the other files draws one panel on the axes given last; results choose
their panels. Matplotlib is loaded with the first figure.
"""
