"""Margins."""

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

# A simulation thins arrivals at this multiple of the largest sampled exit rate, which can miss the
# top of a peak. A path that meets a higher rate makes it start again.
THINNING_RATE = 1.25

# The error of a mean over paths counts so many standard errors. A normal mean is further off with
# a probability of 6e-5.
STANDARD_ERRORS = 4

# It also allows for an event that no path met, but that so many of them should have. That happens
# with a probability of at most exp(−10) = 5e-5.
UNSEEN_EVENT_PATHS = 10
