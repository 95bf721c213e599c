"""The margins of the backward solver, and of the values that it gives."""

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

# The largest probability of leaving a basis is taken over the collocation nodes alone.
ESCAPE_BETWEEN_NODES = 1.1

# Nothing is computed outside a basis. A value there is taken to be at most this multiple of the
# largest one within, plus what the contract itself can pay.
VALUE_OUTSIDE_BASIS = 2.0

# A residual counts in a higher moment by a power |X|^m of what was paid before it. A path with more
# jumps meets more residual and may have been paid more, so E|X|^m is raised by m times this share.
PAID_BEFORE_A_RESIDUAL = 1.0
