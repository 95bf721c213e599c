"""Calling a function on stand-ins for numbers, to record what it computes.

A `StandIn` adds a node to the graph for each operator and ufunc (`ufuncs`), for NumPy's other
functions (`functions`), and as an index (`indexing`). Where Python needs a plain value, as for an
`if`, the `run` forks. `trace` makes a run for each branch, and joins them. What it calls is a
`private_copy` of the function, in which `math.exp`, `float` and the like have `replacements`.
"""
