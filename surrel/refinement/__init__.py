"""The one adaptive loop: run the model where that most reduces the error of what a method reports.

Start with `loop`, which takes a method's `question`, and which the `driver` runs the model for. After the
`initial_design`, the `acquisitions` and the `checks` propose runs from its `state`, until `stopping` has no
goal left. `diagnostics` says how far the answer can be trusted.
"""
