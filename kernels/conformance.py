"""Checking a kernel against the laws that the library relies on."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np

from kernels.kernel import Kernel
from statespaces import Measure, Points
from statespaces.conformance import require_law, sample_points
from statespaces.numerics.matrices import apply

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)


def check_kernel(kernel: Kernel[P, Q], points: Iterable[P] = ()) -> None:
    """Raise a `ConformanceError` if a kernel breaks a law at a few nodes or at these points.

    Each method is compared with `at`, which defines the kernel.
    """
    sample = sample_points(kernel.source, points)
    images = [kernel.at(point) for point in sample]
    for point, image in zip(sample, images, strict=True):
        _check_point(kernel, point, image)
    _check_push(kernel, sample, images)
    _check_table(kernel, sample, images)
    sizes = [image.total_variation() for image in images]
    require_law("‖k‖ = sup |k|(x, J)", f"the points {sample}", kernel.norm(sample), max(sizes))
    if kernel.source.basis.size:
        largest = max(kernel.at(node).total_variation() for node in kernel.source.basis.nodes)
        require_law("‖k‖ = sup |k|(x, J)", "all nodes", kernel.norm(), largest)


def _check_point(kernel: Kernel[P, Q], point: P, image: Measure[Q]) -> None:
    given = f"x = {point!r}"
    on_target = isinstance(image, Measure) and image.space == kernel.target
    require_law("k(x, ·) is a measure on the target", given, on_target, True)
    _require_equal("k(x, ·) is the same each time", given, kernel.at(point), image)
    for name, part, wanted in zip(("k⁺", "k⁻"), kernel.jordan(), image.jordan(), strict=True):
        _require_equal(f"{name}(x, ·) is that part of k(x, ·)", given, part.at(point), wanted)
    pulled, integral = kernel.pull(_wave)(point), image.integrate(_wave)
    require_law("(kf)(x) = ∫ k(x, dy) f(y)", given, pulled, integral, 1e-9 + image.error)


def _check_push(kernel: Kernel[P, Q], sample: list[P], images: list[Measure[Q]]) -> None:
    masses = [(-0.7) ** index for index in range(1, len(sample) + 1)]
    measure = Measure.from_masses(kernel.source, dict(zip(sample, masses, strict=True)))
    wanted = Measure.from_masses(kernel.target, {})
    for mass, image in zip(masses, images, strict=True):
        wanted += mass * image
    _require_equal("μk = ∫ μ(dx) k(x, ·)", f"μ = {measure.atoms()}", kernel.push(measure), wanted)


def _check_table(kernel: Kernel[P, Q], sample: list[P], images: list[Measure[Q]]) -> None:
    """Check the matrix that the solvers use."""
    source = kernel.source.basis.with_atoms(sample)
    target = kernel._reach(source.nodes, source.neighbours)
    table = kernel._tabulate(source, target)
    for point, image in zip(sample, images, strict=True):
        atom = apply(source.locate(Points.of([point])), np.ones(1))
        error = float(atom @ (table.defect + table.lost))
        column = Measure(kernel.target, target, apply(table.matrix, atom), error)
        _require_equal("the matrix has the rows k(x, ·)", f"x = {point!r}", column, image)


def _require_equal(law: str, given: str, one: Measure[Q], other: Measure[Q]) -> None:
    distance = (one - other).total_variation()
    slack = 1e-9 * max(1, other.total_variation()) + min(one.error + other.error, 1e-3)
    require_law(law, f"{given}, in total variation", distance, 0, slack)


def _wave(point: object) -> float:
    """Return a bounded function that tells points of any kind apart, smoothly in their numbers."""
    if isinstance(point, tuple):
        return float(np.sin(sum((index + 1) * _wave(x) for index, x in enumerate(point))))
    if isinstance(point, int | float):
        return float(np.sin(1 + 3 * np.arctan(point)))
    if isinstance(point, np.ndarray):
        raise TypeError("this function takes one point at a time.")
    return float(np.sin(sum(map(ord, repr(point)))))
