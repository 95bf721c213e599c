"""Users' functions, read into graphs.

`Expression` is the one type behind every rate, amount, density, map and predicate. This is how a
function travels through the package:

1. `signatures` finds what it takes and which breaks it declares, and `formula` makes a SymPy
   expression callable. It becomes an `Expression`, which some `Composite` model holds.
2. A solver calls `read_functions` on the model, with the `Domain` of the times and durations that
   it needs. From then on, each expression keeps one `Reading` for each layout of points.
3. `tracing` calls the function on stand-ins for numbers, once for each of its branches, and joins
   what they record into a `graph`.
4. `analysis` finds where the graph breaks, and `reading` compares it with the function on both
   sides of each break. If they differ, or if tracing failed, the function is a black box, which
   `sampling` calls on numbers.
5. The solver evaluates a `Restriction` of the expression to some points, and asks it for its breaks
   and narrow peaks in time and duration. `cuts` has those in the point. `assumptions` puts into
   words whatever was only sampled.

Each layer imports only from those above it:

    graph/      nodes and operations, with their enclosures and derivatives
    analysis/   ranges, breaks, peaks and continuity of a graph
    domain      where a function may be called
    sampling/   calls on numbers, and black boxes
    tracing/    calls on stand-ins
    reading/    a traced graph that has been checked against samples
    the rest    what the other packages use: `expression`, `composite`, `restriction`,
                `point_map`, `cuts`, `signatures` and `formula`
"""
