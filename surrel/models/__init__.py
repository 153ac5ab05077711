"""Sources of runs, and their safe keeping.

Start with `model`, for a Python function and what all models share. `solver` runs another program on `decks`
and takes its results with `readers`. `runner` keeps runs going during an analysis, and commits each to the
`store`; `versions` knows which stored runs are still right.
"""
