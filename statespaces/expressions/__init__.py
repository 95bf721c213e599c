"""Users' functions, read into graphs.

`Expression` is the one type behind every rate, amount, density, map and predicate. `graph` has the
nodes, `tracing` records them, `analysis` finds their ranges and breaks, and `black_box` serves
whatever cannot be read.
"""
