"""The one adaptive loop: run the model where that most reduces the error of what a method reports.

Start with `loop`, which takes a method's `question`. The `planner` chooses each run: from the
`initial_design`, then by the `learning_functions`, and last for `exploration`. `diagnostics` says how far the
answer can be trusted.
"""
