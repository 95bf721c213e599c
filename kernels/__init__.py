"""Signed kernels, their algebra, and intensities."""

from kernels.conformance import check_kernel
from kernels.intensity.hazard import Hazard
from kernels.intensity.intensity import Intensity
from kernels.intensity.jump import Jump
from kernels.intensity.rate_table import RateTable
from kernels.kernel import Kernel
from kernels.kernel_matrix import KernelMatrix
from kernels.library.density import DensityKernel
from kernels.library.exact import ExactKernel
from kernels.library.maps import MapKernel, identity
from kernels.library.matrix import MatrixKernel
from kernels.library.tensor import on_factor, tensor

__all__ = [
    "DensityKernel",
    "ExactKernel",
    "Hazard",
    "Intensity",
    "Jump",
    "Kernel",
    "KernelMatrix",
    "MapKernel",
    "MatrixKernel",
    "RateTable",
    "check_kernel",
    "identity",
    "on_factor",
    "tensor",
]
