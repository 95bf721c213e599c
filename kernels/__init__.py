"""Signed kernels, their algebra, and intensities."""

from kernels.conformance import check_kernel
from kernels.density import DensityKernel
from kernels.exact import ExactKernel
from kernels.hazard import Hazard
from kernels.intensity import Intensity
from kernels.jump import Jump
from kernels.kernel import Kernel
from kernels.maps import MapKernel, identity
from kernels.matrix import MatrixKernel
from kernels.rate_table import RateTable
from kernels.tensor import tensor

__all__ = [
    "DensityKernel",
    "ExactKernel",
    "Hazard",
    "Intensity",
    "Jump",
    "Kernel",
    "MapKernel",
    "MatrixKernel",
    "RateTable",
    "check_kernel",
    "identity",
    "tensor",
]
