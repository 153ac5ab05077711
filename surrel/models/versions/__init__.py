"""Which stored runs are right for the model as it is today.

A model lists its parts in a `manifest`: `python_objects` follows a function, and `files` a solver's decks and
scripts. `matching` finds the runs that were made with the same parts, and `watch` looks for changes while
runs are made. `released` finds the runs in stores of format 1, which hold no manifest.
"""
