"""Users' classes that are built from the public optional methods, beside the built-in ones."""

import warnings
from functools import partial

import numpy as np

from approximations import solve
from benchmarks.measure import fastest, heading, row, span_of
from kernels import DensityKernel, Intensity, Jump, MatrixKernel
from statespaces import FiniteSpace, Interval
from tests import rebuilt


def density(x, y):
    return (1 + x) * np.exp(-(1 + x) * y) / -np.expm1(-1 - x)


def law_with_bound(kernel):
    jump = Jump(lambda t, u: 0.5 + np.exp(-u), kernel)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the space error")
        return solve(Intensity(kernel.source, [jump]), 0, span=(0, 2), tol=1e-6).error(2)


def main():
    labels = FiniteSpace(range(200))
    rows = np.random.default_rng(0).dirichlet(np.ones(200), 200)
    interval = Interval(0, 1, cells=16, degree=3)
    segment = rebuilt.Segment(interval.edges, degree=3)
    pairs = {
        "a matrix kernel on 200 states": (MatrixKernel(labels, rows), rebuilt.Matrix(labels, rows)),
        "a density kernel on 64 nodes": (
            DensityKernel(interval, density),
            rebuilt.Density(interval, density),
        ),
        "an interval of 64 nodes": (
            DensityKernel(interval, density),
            DensityKernel(segment, density),
        ),
    }
    heading("rebuilt", "the built-in's time", "its time over that")
    for name, kernels in pairs.items():
        built_in, users = fastest([partial(law_with_bound, k) for k in kernels], rounds=9)
        row(name, span_of(built_in), f"{users / built_in:.2f}")


if __name__ == "__main__":
    main()
