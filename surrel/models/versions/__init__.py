"""Which stored runs are right for the model as it is today.

A model lists its parts in a `manifest`: `python_objects` follows a function, and `files` a solver's decks and
scripts. `observation` adds what the runs are seen to open, and `surroundings` the rest of the study's folder.
`matching` finds the runs that were made with the same parts, `repetition` tells whether a change matters, and
`watch` looks for changes while runs are made. `released` serves stores of format 1, which hold no manifest.
"""
