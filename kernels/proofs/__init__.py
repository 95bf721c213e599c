"""An intensity on a basis, with proved bounds on what its kernels lose there."""
