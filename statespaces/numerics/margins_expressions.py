"""Margins."""

# Narrow smooth features of a graph. Enclosures show where one may be, but the sizes that they are
# compared with are sampled, and what falls below these margins is left to a solver's own nodes.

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

# Bands in the point that move, so that no cell can be cut at them.

# A band can hide between the nodes of a grid only below this share of the range,
THIN_BAND_SHARE = 0.01
# and below the spacing of the grid that checks the space error, with so many times the nodes.
THIN_BAND_REFINEMENT = 1.5
# It matters if the function leaves the range of its values next to it by this share of its size.
THIN_BAND_LEAST_HEIGHT = 0.01

# The points at which a function was read need not reach the ends of the space. Cuts are sought
# beyond them on each side, by so many times their range.
CUT_SEARCH_OVERHANG = 1.0
