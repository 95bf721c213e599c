"""Every safety factor of the library, each with its reason.

A margin stands in for something that is not known: what a function does between its samples, or
how far a quadrature rule is off. So a bound that uses one is "computed" at best, never "proved".
Thresholds that only steer the work, such as when to split a cell, stay beside their code.
"""

# --- Grids, and measures and kernels on them ---

# On ∫ L⁻ for a shape L. The quadrature rule does not know where L has its roots.
NEGATIVE_PART_OF_SHAPE = 1.25

# On ∫ |f − Pf| for a density f and its projection Pf, for the same reason.
PROJECTION_DISTANCE = 1.1

# On the change in a density's mass between two fixed rules, which stands for the finer one's error.
CHANGE_BETWEEN_RULES = 2.0

# On the largest sampled value of a density, as the ceiling for drawing by rejection.
REJECTION_CEILING = 1.5

# The error of a density's mass on a fixed rule, in units of the most that one point can carry.
POINTS_AT_JUMPS_OF_DENSITY = 4.0

# On the gap between a measure's images on a grid and on a finer one, which has an error too.
GAP_BETWEEN_IMAGES = 2.0
