"""Kernels that are functions f(t, u) of the time and the duration.

On a basis such a jump becomes fixed ones with varying rates. Between atoms that is exact, since
each of the matrix's `entries` is a channel. On cells it takes an `interpolation` between the
kernels at the nodes of a `lattice`. The `plan` places those by what the function's graph tells of
its `dependence` on t and u, and by `soundings` of a few columns. `landing` chooses between the two.
"""

from kernels.intensity.varying.landing import VaryingKernel

__all__ = ["VaryingKernel"]
