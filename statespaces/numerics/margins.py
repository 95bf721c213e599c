"""Every safety factor of the library, each with its reason.

A margin stands in for something that is not known: what a function does between its samples, or
how far a quadrature rule is off. So a bound that uses one is "computed" at best, never "proved".
Thresholds that only steer the work, such as when to split a cell, stay beside their code.
A unit of rounding is the machine's ε times the size of the result.
"""

# --- Narrow smooth features of a function ---

# Enclosures show where one may be, but the sizes that they are compared with are sampled. What
# falls below these margins is left to a solver's own nodes.

# A change of less than this share of a node's sampled size is no feature of that node.
PEAK_LEAST_CHANGE = 0.01
# A low peak among high ones counts if it is so many times the samples on both sides of it,
PEAK_OVER_SURROUNDINGS = 4
# and more than this share of the highest sample, so that tails that die away are not searched.
PEAK_LEAST_HEIGHT = 1e-10
# A solver's nodes follow a polynomial of this degree, so it is not searched for peaks.
RESOLVED_DEGREE = 6
# Nor is exp(p), for such a polynomial p, if its slope times the width of the range is below this.
RESOLVED_EXPONENT_CHANGE = 150

# --- Bands in the point that move, so that no cell can be cut at them ---

# A band can hide between the nodes of a grid only below this share of the range,
THIN_BAND_SHARE = 0.01
# and below the spacing of the grid that checks the space error, with so many times the nodes.
THIN_BAND_REFINEMENT = 1.5
# It matters if the function leaves the range of its values next to it by this share of its size.
THIN_BAND_LEAST_HEIGHT = 0.01

# The points at which a function was read need not reach the ends of the space. Cuts are sought
# beyond them on each side, by so many times their range.
CUT_SEARCH_OVERHANG = 1.0
# For peaks that search is costly, and ends at so many times the widest gap between two nodes. One
# would do for Gauss nodes, but those beyond the set on which a jump acts are left out.
CELL_BEYOND_ITS_NODES = 4.0

# --- Grids, and measures and kernels on them ---

# On ∫ L⁻ for a shape L. The quadrature rule does not know where L has its roots.
NEGATIVE_PART_OF_SHAPE = 1.25

# On ∫ |f − Pf| for a density f and its projection Pf, for the same reason.
PROJECTION_DISTANCE = 1.1

# On the error of a cell's image under a density: the rules' estimate, and the error in the mass.
INTEGRAL_OVER_PAIRS = 2.0

# On the change in a density's mass between two fixed rules, which stands for the finer one's error.
CHANGE_BETWEEN_RULES = 2.0

# A probe at the edge of a cell stands for the gap up to the first point of a Gauss rule, which is
# less than this share of that point's weight.
REACH_OF_PROBE = 0.5

# On ∫ |f − Pf| by a rule that an edge of f crosses: the points do not tell just where it lies.
DISTANCE_ACROSS_AN_EDGE = 1.3

# A density whose largest value grows by more than this on a finer rule may have a pole.
GROWTH_OF_BOUNDED_DENSITY = 1.2

# On the largest sampled value of a density, as the ceiling for drawing by rejection.
REJECTION_CEILING = 1.5

# The error of a density's mass on a fixed rule, in units of the most that one point can carry.
POINTS_AT_JUMPS_OF_DENSITY = 4.0

# On the gap between a measure's images on a grid and on a finer one, which has an error too.
GAP_BETWEEN_IMAGES = 2.0

# On the largest gap, at some probes, between the columns of a kernel and their interpolant.
GAP_AT_PROBES = 2.0

# --- Sampled sizes of rates and amounts ---

# A factor on the samples of a rate or an amount that weighs a residual. The largest sample can miss
# the top of a smooth peak.
SAMPLED_PEAK = 1.1

# A factor on the mass of a pole within rounding of a break. It is extrapolated from three
# distances, at few places along the break.
EXTRAPOLATED_POLE_MASS = 1.25

# A factor on the mass in a thin band between two curves. It is found by the midpoint rule, and for
# few sojourns.
SAMPLED_BAND_MASS = 2

# A factor on sampled Lipschitz constants, and on the exit rate beside them. A difference quotient
# at the samples can miss the steepest place.
SAMPLED_LIPSCHITZ_CONSTANT = 1.05

# --- Simulation ---

# A simulation thins arrivals at this multiple of the largest sampled exit rate, which can miss the
# top of a peak. A path that meets a higher rate makes it start again.
THINNING_RATE = 1.25

# The error of a mean over paths counts so many standard errors. A normal mean is further off with
# a probability of 6e-5.
STANDARD_ERRORS = 4

# It also allows for an event that no path met, but that so many of them should have. That happens
# with a probability of at most exp(−10) = 5e-5.
UNSEEN_EVENT_PATHS = 10

# --- Integrals over cells ---

# The gap between a rule for an amount or a set and the rule on finer cells only samples its error.
CELL_QUADRATURE_GAP = 4.0

# --- The residual of a law ---

# The gap to a finer basis shows most of the residual that the cells leave, but not all of it.
LAW_ON_FINER_BASIS = 1.5

# A rate's misfit at a probe acts on the mass around it, of which the nearby nodes give an estimate.
MASS_NEAR_PROBE = 2.0

# The residual is integrated over time and duration to a relative tolerance of a few thousandths.
LAW_RESIDUAL_INTEGRAL = 1.02

# The share that is counted of the error which that quadrature reports. It judges how well a
# polynomial fits the integrand, which overstates the error of the integral.
LAW_RESIDUAL_QUADRATURE_ERROR = 0.25

# --- The renewal solver ---

# A fixed rule is rough on the absolute value of a residual that oscillates or breaks in a patch.
RENEWAL_PATCH_RESIDUAL = 2.0

# The defect of the renewal equation is a polynomial, but its absolute value has kinks.
RENEWAL_DEFECT_INTEGRAL = 1.03

# The last moments of that defect stand, so many times, for all those that were not computed.
RENEWAL_DEFECT_TAIL = 2.0

# Units of rounding for each unit of mass that begins a sojourn.
RENEWAL_ROUNDING = 64

# --- The Markov solver ---

# The residual on a panel is sampled once between each two nodes.
MARKOV_PANEL_RESIDUAL = 2.0

# Mass that has drifted meets the misfit of the exit rate's polynomial, which is only sampled.
MARKOV_DRIFT_RATE = 2.0

# Units of rounding for each unit of cumulative hazard, and for the root of the number of panels.
MARKOV_ROUNDING = 16

# The mass that passes through a thin strip is read from the computed law, not from the true one.
MASS_THROUGH_THIN_STRIP = 1.1

# --- Uniformization ---

# Units of rounding for each step of the Π recursion.
UNIFORMIZATION_ROUNDING = 4

# What interpolation in the table of densities adds to the total variation.
DENSITY_TABLE_ERROR = 1e-12

# --- Values ---

# Below the shortest sampled duration, a rate with a pole is larger on average than its sample.
RATE_BELOW_SHORTEST_DURATION = 2.0

# On cells, the origin and the target of a paid jump are taken as independent. The change of the
# value on finer cells shows only part of what that costs: half, if it converges at first order.
PAID_JUMPS_ON_FINER_CELLS = 3

# On the mean of a growing amount over the mass that a basis loses, which is extrapolated from three
# quantiles within the basis.
EXTRAPOLATED_TAIL = 2.0
# A mean is infinite if the quantiles grow like p^(−1). From this power on, three cannot tell.
HEAVIEST_TAIL = 0.9

# Units of rounding in an expected payment, which is a sum of products of a few factors.
ROUNDING_OF_PAYMENTS = 16

# --- The backward solver ---

# The residual of the backward equation is measured at check points, which lie near its peaks but
# not on them.
BACKWARD_RESIDUAL = 1.5

# The same equation on a finer basis shows most of what a basis gets wrong, but not all of it.
BACKWARD_FINER_BASIS = 2.0

# Where two polynomials in the duration are merged, the misfit is measured only at check points.
BACKWARD_MERGING_MISFIT = 1.1

# The expected number of resets in a slab is solved for roughly, and its residual is not measured.
BACKWARD_RESET_COUNT = 2.0

# The rounding of the values on one slab, in units of ε times the largest of them.
BACKWARD_SLAB_ROUNDING = 4

# The rounding of a mean over the start, in units of ε times the largest value and Σ |weight|.
BACKWARD_START_ROUNDING = 8

# Slabs halve towards a pole t^(−a) at the time 0, so the changes of a value over them form a
# geometric series. All that follows one term is 1 / (2^(1−a) − 1) times that term, which is below
# this number for a ≤ 0.99.
BACKWARD_POLE_TAIL = 150

# Next to a pole, the rounding of times blurs the residual of any slab by about this share of the
# error that no slab can resolve. A slab may exceed its budget by so much; the excess is counted.
BACKWARD_POLE_BLUR = 0.2

# On the largest sampled exit rate, as the rate of a Poisson process with more jumps than a path.
# The samples are few, and miss the top of a peak or a pole.
RATE_ALONG_AN_ORBIT = 1.5

# The largest probability of leaving a basis is taken over the collocation nodes alone.
ESCAPE_BETWEEN_NODES = 1.1

# Nothing is computed outside a basis. A value there is taken to be at most this multiple of the
# largest one within, plus what the contract itself can pay.
VALUE_OUTSIDE_BASIS = 2.0

# A residual counts in a higher moment by a power |X|^m of what was paid before it. A path with more
# jumps meets more residual and may have been paid more, so E|X|^m is raised by m times this share.
PAID_BEFORE_A_RESIDUAL = 1.0
