"""Margins."""

from statespaces.numerics.arrays import EPSILON

# On cells, the origin and the target of a paid jump are taken as independent. The change of the
# value on finer cells shows only part of what that costs: half, if it converges at first order.
PAID_JUMPS_ON_FINER_CELLS = 3

# The relative rounding of an expected payment, which is a sum of products of a few factors.
ROUNDING_OF_PAYMENTS = 16 * EPSILON
