"""Jumps of the form rate × kernel."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import final

import numpy as np

from kernels.intensity.rates import RateLike, as_rate
from kernels.intensity.term import Channels, RateGroup, Term, graphs_of
from kernels.intensity.varying import KernelPath, checked_kernel
from kernels.kernel import Kernel
from kernels.kernel_matrix import KernelMatrix
from statespaces import MeasurableSet, MeasurableSpace, Measure, Points
from statespaces.bases.basis import Basis
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.expressions.signatures import parameter_counts, warn_of_optional_duration
from statespaces.measure import draw, on_basis, require_probability
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import absolute, apply, from_entries, transpose
from statespaces.numerics.operators import Chain
from statespaces.sets import Where, cuts_of, simple_parts
from statespaces.spaces.space import has_point, require_point


@final
@dataclass(frozen=True)
class Jump:
    """Jumps that happen at `rate` from the set `on`, and land according to `to`.

    `to` is a Markov kernel, a probability measure, a point, or a function f(t, u) that gives a
    kernel. On a `SumSpace` a kernel may go from one part to another, and then applies only in its
    source. Unless `resets=False` a jump resets the duration, even if it lands where it began.
    """

    rate: RateLike
    to: object
    _: KW_ONLY
    on: object = ...
    resets: bool = True


def term_of(space: MeasurableSpace[Hashable], jump: Jump, name: str) -> Term:
    if not isinstance(jump, Jump):
        raise TypeError(f"{name} is {jump!r}; give a Jump, or use Intensity.from_rates.")
    to = jump.to
    if isinstance(to, Kernel):
        return _FixedJump(space, jump, name, to)
    if callable(to) and not has_point(space, to):
        if 2 not in parameter_counts(to):
            raise TypeError(f"in {name}, `to` is not a function f(t, u); for a map use MapKernel.")
        warn_of_optional_duration(to, f"in {name}, `to`", "t")
        return _VaryingJump(space, jump, name, to)
    if not isinstance(to, Measure):
        require_point(space, to, f"in {name}, the target")
    measure = to.within(space) if isinstance(to, Measure) else Measure.dirac(space, to)
    require_probability(measure, f"the target of {name}")
    return _FixedJump(space, jump, name, _Constant(measure))


@final
class _Constant(Kernel[Hashable, Hashable]):
    def __init__(self, measure: Measure[Hashable]) -> None:
        super().__init__(measure.space)
        self.measure = measure

    def at(self, point: Hashable) -> Measure[Hashable]:
        return self.measure

    def _draw(self, points: Points[Hashable], rng: np.random.Generator) -> Points[Hashable]:
        return draw(self.measure, rng, len(points))

    def _reach(self, points: Points[Hashable], neighbours: Points[Hashable]) -> Basis[Hashable]:
        return self.target.basis.join(self.measure.basis)

    def _tabulate(self, source: Basis[Hashable], target: Basis[Hashable]) -> KernelMatrix:
        image, ones = on_basis(self.measure, target), np.ones(source.size)
        lost = max(1 - float(image.weights.sum()), 0)
        matrix = Chain(image.weights[:, None], ones[None])
        return KernelMatrix(matrix, max(image.error - lost, 0) * ones, lost * ones)


class _KernelJump(Term):
    def __init__(self, space: MeasurableSpace[Hashable], jump: Jump, name: str) -> None:
        self.space, self.name, self.resets = space, name, jump.resets
        self.rate = as_rate(jump.rate, f"the rate of {name}")
        self.on = space.subset(jump.on)

    @abstractmethod
    def channels(self, basis: Basis[Hashable]) -> Channels: ...

    @property
    def functions(self) -> Sequence[Expression]:
        return [self.rate]

    def with_rates(self, change: Callable[[Expression], Expression]) -> Term:
        twin = copy.copy(self)
        twin.rate = change(self.rate)
        return twin

    def exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        rates, active = np.zeros((len(points), max(t.size, u.size))), self._active(points)
        rates[active] = self.rate.outer(t, u, points.take(active))
        return rates

    def elementwise_exit_rates(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        rates, active = np.zeros(len(points)), self._active(points)
        rates[active] = self.rate.elementwise(t[active], u[active], points.take(active))
        return rates

    def restrictions(self, points: Points[Hashable]) -> list[Restriction]:
        return [Restriction(self.rate, points.take(self._active(points)))]

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        predicates: list[MeasurableSet] = [x for x in simple_parts(self.on) if isinstance(x, Where)]
        return predicates + cuts_of(self.rate, points.take(self._active(points)))

    def _active(self, points: Points[Hashable]) -> Indices:
        return np.flatnonzero(self.on.indicator(points))

    def _sources(self, basis: Basis[Hashable]) -> Indices:
        """Return the active elements, unless a piece of `on` lies where no check would see it."""
        if not basis.atomic.all():
            fine = basis.refined()
            inside = self.on.indicator(fine.nodes).astype(float)
            hidden = np.abs(fine.masses(self.on) - inside) > 1e-9
            for points, interpolation in fine.probes() if hidden.any() else ():
                misfit = np.abs(self.on.indicator(points) - apply(interpolation, inside))
                hidden &= apply(transpose(absolute(interpolation)), misfit) < 1e-9
            if hidden.any():
                raise ValueError(
                    f"the set on= of {self.name} has a piece between the nodes, near "
                    f"{fine.nodes[int(np.argmax(hidden))]!r}; put cell edges at its ends."
                )
        return self._active(basis.nodes)

    def _reach_of(
        self,
        kernel: Kernel[Hashable, Hashable],
        points: Points[Hashable],
        neighbours: Points[Hashable],
    ) -> Basis[Hashable]:
        active = self._active(points)
        if not len(active):
            return self.space.basis
        reached = kernel._reach(points.take(active), neighbours.take(active))
        return self.space._extend(kernel.target, reached)

    def _table(
        self, kernel: Kernel[Hashable, Hashable], basis: Basis[Hashable], active: Indices
    ) -> KernelMatrix:
        """Tabulate a kernel from the active elements, and check that it is Markov."""
        first, source = self.space._part_of(basis, kernel.source)
        offset, target = self.space._part_of(basis, kernel.target)
        if len(active) and not first <= active[0] <= active[-1] < first + source.size:
            raise ValueError(f"{kernel!r} does not cover {self.name}; say where it applies by on=.")
        table = kernel._tabulate(source, target).columns(active - first).placed(offset, basis.size)
        if table.signed:
            raise ValueError(
                f"the kernel of {self.name} has a negative entry or term; "
                "give a Markov kernel, written with no negative term."
            )
        masses = table.masses
        wrong = (masses > 1 + 1e-9 + table.defect) | (masses < 1 - 1e-9 - table.defect - table.lost)
        if wrong.any():
            column = int(np.argmax(wrong))
            raise ValueError(
                f"the kernel of {self.name} has the mass {masses[column]:.10g} at "
                f"{basis.nodes[active[column]]!r}; give a kernel of mass 1, and put the rest in "
                "the rate or leave the point out with on=."
            )
        # Mass that is off by no more than the check allows is an error all the same.
        excess = np.maximum(np.abs(1 - masses) - table.lost - table.defect - 1e-15, 0)
        return replace(table, defect=table.defect + excess)


@final
class _FixedJump(_KernelJump):
    def __init__(
        self,
        space: MeasurableSpace[Hashable],
        jump: Jump,
        name: str,
        kernel: Kernel[Hashable, Hashable],
    ) -> None:
        super().__init__(space, jump, name)
        space._require_part(kernel.source)
        space._require_part(kernel.target)
        self.kernel = kernel
        self.on &= space.subset(kernel.source)

    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        return self._reach_of(self.kernel, points, neighbours)

    def channels(self, basis: Basis[Hashable]) -> Channels:
        active = self._sources(basis)
        rates = Restriction(self.rate, basis.nodes.take(active))
        return Channels(active, self._table(self.kernel, basis, active), rates, [rates])

    def cuts(self, points: Points[Hashable]) -> list[MeasurableSet]:
        return super().cuts(points) + self.kernel._cuts(points.take(self._active(points)))

    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        return self.kernel._draw(points, rng)

    def rate_groups(self, points: Points[Hashable]) -> list[RateGroup] | None:
        active = points.take(self._active(points))
        if self.rate.reads_point and not len(active):  # further jumps may lead to where it acts
            return None
        return graphs_of(self.rate, active, self.kernel.source)


@final
class _VaryingJump(_KernelJump):
    """A kernel for each time and duration: every entry of its matrix is a channel."""

    has_moving_target = True

    def __init__(
        self, space: MeasurableSpace[Hashable], jump: Jump, name: str, kernel: Callable[..., object]
    ) -> None:
        super().__init__(space, jump, name)
        self._function = kernel
        self._target = Expression(kernel, f"the kernel of {name}", "tu")
        self._paths: list[KernelPath] = []

    @property
    def functions(self) -> Sequence[Expression]:
        return [self.rate, self._target]

    def reach(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        length = span[1] - span[0]
        early, late = (
            self._reach_of(self._kernel(span[0] + s * length, s * length / 2), points, neighbours)
            for s in (0.3, 0.8)
        )
        # Where there are cells, an atom that moves with time is smeared over them.
        return early.join(late) if early.atomic.all() else early.meet(late)

    def channels(self, basis: Basis[Hashable]) -> Channels:
        # Each source has three more channels, which lead nowhere. One carries the lost mass. The
        # other two have opposite rates, so they move nothing, but they report the defect.
        active = self._sources(basis)
        kinds = np.repeat(np.arange(basis.size + 3), len(active))
        real = np.flatnonzero(kinds < basis.size)
        matrix = from_entries(np.ones(len(real)), kinds[real], real, (basis.size, len(kinds)))
        table = KernelMatrix(
            matrix, np.where(kinds > basis.size, 0.5, 0), (kinds == basis.size).astype(float)
        )
        rate = Restriction(self.rate, basis.nodes.take(active))
        path = self._path(basis, active)
        rates = partial(_entry_rates, rate, path)
        return Channels(np.tile(active, basis.size + 3), table, rates, [rate, path.restriction])

    def _path(self, basis: Basis[Hashable], active: Indices) -> KernelPath:
        """Read the kernel on a basis: once, and not after it has changed."""
        for path in self._paths:
            if path.basis is basis:
                return path
        for path in self._paths[:1]:
            path.require_unchanged()
        tabulate = partial(self._table, basis=basis, active=active)
        path = KernelPath(self._function, self.name, basis, tabulate, self._target.domain)
        if self._target.domain is not None:
            self._paths = [*self._paths, path]
        return path

    def draw(
        self, t: Array, u: Array, points: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        kernels = map(self._kernel, t.tolist(), u.tolist())
        pairs = zip(np.arange(len(points))[:, None], kernels, strict=True)
        return Points.gathered((at, kernel._draw(points.take(at), rng)) for at, kernel in pairs)

    def _kernel(self, t: float, u: float) -> Kernel[Hashable, Hashable]:
        return checked_kernel(self._function(t, u), self.name, f" at t={t:.6g}, u={u:.6g}")


def _entry_rates(rate: Restriction, path: KernelPath, t: Array, u: Array) -> Array:
    rates = path.entries(t, u) * rate(t, u)
    return rates.reshape(-1, rates.shape[-1])
