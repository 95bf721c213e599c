"""The second half of a jump: where it lands."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias, final

import numpy as np

from kernels.intensity.channels import Channels, Departures
from kernels.kernel import Kernel, draw_from, unshadowed
from kernels.kernel_matrix import KernelMatrix, column_masses, embed_rows, select_columns
from kernels.partial import assemble_where
from statespaces import Basis, MeasurableSet, MeasurableSpace, Points
from statespaces.expressions.composite import Composite
from statespaces.expressions.expression import Expression
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import Operator
from statespaces.spaces.parts import basis_holding, basis_of_part, require_part
from statespaces.spaces.space import has_points

AnyKernel: TypeAlias = Kernel[Hashable, Hashable]

_MASS_TOLERANCE = 1e-9


class Landing(Composite, ABC):
    """A Markov kernel from the marks of jumps to the space. The methods are described in `Term`."""

    # Whether the kernel changes with the time or the duration.
    varies = False

    @property
    def functions(self) -> Sequence[Expression]:
        return []

    @abstractmethod
    def support(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]: ...

    @abstractmethod
    def channels(self, basis: Basis[Hashable], departures: Departures) -> Channels: ...

    @abstractmethod
    def sample(
        self, t: Array, u: Array, marks: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]: ...

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        return []

    def cuts_after(self, points: Points[Hashable]) -> list[MeasurableSet]:
        return []

    def cuts_before(
        self, points: Points[Hashable], sources: Points[Hashable]
    ) -> list[MeasurableSet]:
        return []


@final
class FixedKernel(Landing):
    """One kernel, from one part of a space to another."""

    def __init__(self, space: MeasurableSpace[Hashable], kernel: AnyKernel, name: str) -> None:
        require_part(space, kernel.source)
        require_part(space, kernel.target)
        self.space = space
        self.kernel = unshadowed(kernel)
        self.name = name

    def support(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        return support_within(self.space, self.kernel, points, neighbours)

    def channels(self, basis: Basis[Hashable], departures: Departures) -> Channels:
        matrix = markov_matrix(self.space, basis, departures.sources, self.name, self.kernel)
        return Channels(departures, matrix)

    def sample(
        self, t: Array, u: Array, marks: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        return draw_from(self.kernel, marks, rng)

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        return self.kernel.cuts(points) if len(points) else []

    def cuts_after(self, points: Points[Hashable]) -> list[MeasurableSet]:
        return self.kernel.cuts_after(points) if len(points) else []

    def cuts_before(
        self, points: Points[Hashable], sources: Points[Hashable]
    ) -> list[MeasurableSet]:
        targets = points.take(np.flatnonzero(has_points(self.kernel.target, points)))
        return self.kernel.cuts_before(targets, sources) if len(targets) and len(sources) else []


def support_within(
    space: MeasurableSpace[Hashable],
    kernel: AnyKernel,
    points: Points[Hashable],
    neighbours: Points[Hashable],
) -> Basis[Hashable]:
    """Return a kernel's support as a basis of the whole space."""
    if not len(points):
        return space.basis
    return basis_holding(space, kernel.target, kernel.support(points, neighbours))


def markov_matrix(
    space: MeasurableSpace[Hashable],
    basis: Basis[Hashable],
    sources: Indices,
    name: str,
    kernel: AnyKernel,
) -> KernelMatrix:
    """Assemble a kernel from some elements of a basis into all of it. Raise unless it is Markov."""
    first, source = basis_of_part(space, kernel.source, basis)
    offset, target = basis_of_part(space, kernel.target, basis)
    if len(sources) and not first <= sources[0] <= sources[-1] < first + source.size:
        raise ValueError(f"{kernel!r} does not cover {name}; say where it applies by on=.")
    assembled = assemble_on(kernel, source, target, sources - first)
    if assembled.signed or _is_negative_between_atoms(assembled, source, target):
        raise ValueError(
            f"the kernel of {name} has a negative entry or term; "
            "give a Markov kernel, written with no negative term."
        )
    masses = column_masses(assembled)
    slack = _MASS_TOLERANCE + assembled.defect
    is_wrong = ~(np.abs(masses - 1) <= slack + assembled.lost)  # a shape can lose negative mass
    if is_wrong.any():
        column = int(np.argmax(is_wrong))
        raise ValueError(
            f"the kernel of {name} has the mass {masses[column]:.10g} at "
            f"{basis.nodes[sources[column]]!r}; give a kernel of mass 1, and put the rest in "
            "the rate or leave the point out with on=."
        )
    # Mass that is off by no more than the check allows is an error all the same.
    excess = np.maximum(np.abs(1 - masses) - assembled.lost - assembled.defect - 1e-15, 0)
    return embed_rows(replace(assembled, defect=assembled.defect + excess), offset, basis.size)


def assemble_on(
    kernel: AnyKernel, source: Basis[Hashable], target: Basis[Hashable], elements: Indices
) -> KernelMatrix:
    """Return the images of some elements. At the others, a kernel may be anything, or nothing.

    One that serves everywhere is assembled whole, which is quickest and keeps its structure.
    """
    if len(elements) == source.size:
        return kernel.assemble(source, target)
    with suppress(Exception):
        whole = kernel.assemble(source, target)
        if not whole.signed and np.isfinite(column_masses(whole) + whole.defect).all():
            return select_columns(whole, elements)
    acts = np.isin(np.arange(source.size), elements)
    return select_columns(assemble_where(kernel, source, target, acts), elements)


def _is_negative_between_atoms(
    assembled: KernelMatrix, source: Basis[Hashable], target: Basis[Hashable]
) -> bool:
    """Catch a signed kernel that does not say so. Only between atoms is an entry its mass."""
    matrix = assembled.matrix
    if isinstance(matrix, Operator) or 0 in matrix.shape:
        return False
    is_negative = matrix.min() < -_MASS_TOLERANCE - assembled.defect.max()
    return bool(is_negative and source.atomic.all() and target.atomic.all())
