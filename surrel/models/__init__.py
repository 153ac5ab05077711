"""Sources of runs, and their safe keeping.

Start with `model`, for a Python function and what all models share. `solver` runs another program on `decks`
and reads its `outputs`. `runner` keeps runs going during an analysis, and commits each to the `store`.
"""
