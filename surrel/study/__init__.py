"""Study files: a problem and its analyses, in TOML. There are no numerics here.

Start with `study`, which checks a file against the `schema` and builds its `values` and `models`. `output`
runs it and writes the results; `inspection` has the text of the other commands.
"""
