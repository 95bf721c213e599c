"""Expression graphs: their nodes, their operations, and how they are evaluated.

`node` has `Node` and the abstract `Operation`. The operations are in `arithmetic`, `elementary`,
`steps`, `tables` and `opaque`. `enclosure` is their interval arithmetic, and `program` evaluates a
graph on arrays.
"""
