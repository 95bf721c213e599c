"""The margins of the forward solvers, and of the laws that they return."""

# --- Integrals over cells

# The gap between a rule for an amount or a set and the rule on finer cells only samples its error.
CELL_QUADRATURE_GAP = 4.0

# --- The residual of a law

# The gap to a finer basis shows most of the residual that the cells leave, but not all of it.
LAW_ON_FINER_BASIS = 1.5

# A rate's misfit at a probe acts on the mass around it, of which the nearby nodes give an estimate.
MASS_NEAR_PROBE = 2.0

# The residual is integrated over time and duration to a relative tolerance of a few thousandths.
LAW_RESIDUAL_INTEGRAL = 1.02

# The share that is counted of the error which that quadrature reports. It judges how well a
# polynomial fits the integrand, which overstates the error of the integral.
LAW_RESIDUAL_QUADRATURE_ERROR = 0.25

# --- The renewal solver

# A fixed rule is rough on the absolute value of a residual that oscillates or breaks in a patch.
RENEWAL_PATCH_RESIDUAL = 2.0

# The defect of the renewal equation is a polynomial, but its absolute value has kinks.
RENEWAL_DEFECT_INTEGRAL = 1.03

# The last moments of that defect stand, so many times, for all those that were not computed.
RENEWAL_DEFECT_TAIL = 2.0

# Units of rounding for each unit of mass that begins a sojourn.
RENEWAL_ROUNDING = 64

# --- The Markov solver

# The residual on a panel is sampled once between each two nodes.
MARKOV_PANEL_RESIDUAL = 2.0

# Mass that has drifted meets the exit rate, and also the misfit of that rate's polynomial, which is
# taken to be no larger. Both are counted from the largest sampled rate.
MARKOV_DRIFT_RATE = 2.0

# Units of rounding for each unit of cumulative hazard, and for the root of the number of panels.
MARKOV_ROUNDING = 16

# The mass that passes through a thin strip is read from the computed law, not from the true one.
MASS_THROUGH_THIN_STRIP = 1.1

# --- Uniformization

# Units of rounding for each step of the Π recursion.
UNIFORMIZATION_ROUNDING = 4

# What interpolation in the table of densities adds to the total variation.
DENSITY_TABLE_ERROR = 1e-12

# --- Values

# Below the shortest sampled duration, a rate with a pole is larger on average than its sample.
RATE_BELOW_SHORTEST_DURATION = 2.0
