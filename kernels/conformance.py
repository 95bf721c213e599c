"""Checking a kernel against the laws that the library relies on."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np

from kernels.kernel import Kernel, draw_from, unshadowed
from statespaces import MeasurableSet, Measure, Points
from statespaces.conformance.laws import DRAWS, require_law, require_mean
from statespaces.conformance.space import sample_points
from statespaces.measure import require_probability
from statespaces.numerics.matrices import apply
from statespaces.seams import overrides
from statespaces.spaces.space import has_points

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)

# The nodes of a coarse grid integrate a kernel that jumps in x only so exactly.
_RULE_TOLERANCE = 0.1


def check_kernel(kernel: Kernel[P, Q], points: Iterable[P] = ()) -> None:
    """Raise a `ConformanceError` if a kernel breaks a law at a few nodes or at these points.

    Each method, the optional ones too, is compared with `at`, which defines the kernel.
    """
    sample = sample_points(kernel.source, points)
    images = [kernel.at(point) for point in sample]
    for point, image in zip(sample, images, strict=True):
        _check_point(kernel, point, image)
    _check_push(kernel, sample, images)
    optional = unshadowed(kernel)
    _check_matrix_at_points(optional, sample, images)
    _check_matrix_on_cells(optional)
    _check_draws(optional, sample, images)
    _check_cuts(optional, sample)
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
    pulled = kernel.pull(_wave)(point)
    integral = image.integrate(_wave)
    require_law("(kf)(x) = ∫ k(x, dy) f(y)", given, pulled, integral, 1e-9 + image.error)


def _check_push(kernel: Kernel[P, Q], sample: list[P], images: list[Measure[Q]]) -> None:
    masses = [(-0.7) ** index for index in range(1, len(sample) + 1)]
    measure = Measure.from_masses(kernel.source, dict(zip(sample, masses, strict=True)))
    wanted = Measure.from_masses(kernel.target, {})
    for mass, image in zip(masses, images, strict=True):
        wanted += mass * image
    _require_equal("μk = ∫ μ(dx) k(x, ·)", f"μ = {measure.atoms()}", kernel.push(measure), wanted)


def _check_matrix_at_points(
    kernel: Kernel[P, Q], sample: list[P], images: list[Measure[Q]]
) -> None:
    """Check the columns of atoms, on the `support` and on the finer basis of the bounds."""
    source = kernel.source.basis.with_atoms(sample)
    support = kernel.support(source.nodes, source.neighbours)
    for target in dict.fromkeys([support, support.refined()]):
        assembled = kernel.assemble(source, target)
        shape = (target.size, source.size)
        require_law("assemble gives (target, source)", "its bases", assembled.matrix.shape, shape)
        for point, image in zip(sample, images, strict=True):
            atom = apply(source.locate(Points.of([point])), np.ones(1))
            error = float(atom @ (assembled.defect + assembled.lost))
            column = Measure(kernel.target, target, apply(assembled.matrix, atom), error)
            # On the finer basis the column may rightly be better than what `at` gives.
            slack = 0.0 if target is support else image.error + error
            _require_equal(
                "the matrix has the rows k(x, ·)", f"x = {point!r}", column, image, slack
            )
    for point, image in zip(sample, images, strict=True):
        is_negative = image.jordan()[1].mass() > 1e-9 + image.error
        is_marked = assembled.signed or not is_negative
        require_law("a signed kernel's matrix says so", f"x = {point!r}", is_marked, True)


def _check_matrix_on_cells(kernel: Kernel[P, Q]) -> None:
    """Check (μk)(f) = μ(kf) for a measure on the cells, with their nodes as the rule."""
    source = kernel.source.basis
    # Compositions and maps are integrated more exactly than this rule could confirm.
    is_built_in = type(kernel).__module__.startswith("kernels.")
    if source.atomic.all() or is_built_in or not overrides(kernel, Kernel, "assemble"):
        return
    weights = np.linspace(0, 2, source.size) / source.size
    target = kernel.support(source.nodes, source.neighbours)
    assembled = kernel.assemble(source, target)
    image = Measure(kernel.target, target, apply(assembled.matrix, weights))
    pulled = weights @ [kernel.at(node).integrate(_wave) for node in source.nodes]
    slack = _RULE_TOLERANCE + float(weights @ (assembled.defect + assembled.lost))
    require_law("(μk)(f) = μ(kf)", "a density μ", image.integrate(_wave), pulled, slack)


def _check_draws(kernel: Kernel[P, Q], sample: list[P], images: list[Measure[Q]]) -> None:
    if not overrides(kernel, Kernel, "sample"):
        return
    rng = np.random.default_rng(0)
    for point, image in zip(sample, images, strict=True):
        try:
            require_probability(image, "k(x, ·)")
            draws = draw_from(kernel, Points.of([point] * DRAWS), rng)
        except (ValueError, NotImplementedError):  # a kernel need not offer draws
            continue
        given = f"x = {point!r}"
        require_law("sample gives a point for each x", given, len(draws), DRAWS)
        is_inside = has_points(kernel.target, draws).all()
        require_law("sample gives points of the target", given, is_inside, True)
        waves = np.array([_wave(draw) for draw in draws])
        require_mean("sample follows k(x, ·)", given, waves, image.integrate(_wave), image.error)


def _check_cuts(kernel: Kernel[P, Q], sample: list[P]) -> None:
    for cut in kernel.cuts(Points.of(sample)):
        require_law("cuts are sets", repr(cut), isinstance(cut, MeasurableSet), True)


def _require_equal(
    law: str, given: str, one: Measure[Q], other: Measure[Q], slack: float = 0.0
) -> None:
    distance = (one - other).total_variation()
    slack += 1e-9 * max(1, other.total_variation()) + min(one.error + other.error, 1e-3)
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
