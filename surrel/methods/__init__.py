"""One file for each framework: what is asked, over which set of θ, and the result.

Start with `precise`, the shortest. A method writes its question as a function of a `ProbabilityEvaluator`
and hands it to the loop in `surrel.refinement`; none has a loop, a surrogate or a stopping rule of its own.
"""
