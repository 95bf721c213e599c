"""The masses of SciPy's discrete distributions, one for each point."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Protocol, final, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from kernels.kernel_matrix import KernelMatrix
from statespaces import Basis, MeasurableSpace, Points
from statespaces.numerics.arrays import Array, Indices, runs
from statespaces.numerics.matrices import apply, from_entries, transpose
from statespaces.spaces.space import has_points

# Masses are sought up to these distances from the median. What lies beyond counts as lost.
_REACHES = (32, 128, 1024)
_NEGLIGIBLE = 1e-18
_ROUNDING = 1e-9


@runtime_checkable
class _Discrete(Protocol):
    def pmf(self, values: Indices, /) -> ArrayLike: ...
    def median(self) -> float: ...
    def support(self) -> tuple[float, float]: ...


@runtime_checkable
class _Frozen(Protocol):
    def rvs(self, *, size: int, random_state: np.random.Generator) -> ArrayLike: ...


@runtime_checkable
class _RandomVariable(Protocol):
    def sample(self, shape: int, *, rng: np.random.Generator) -> ArrayLike: ...


@final
class DiscreteFamily:
    """A function from a point x to a distribution on the integers of a `target`."""

    def __init__(self, family: Callable[..., object], target: MeasurableSpace[Hashable]) -> None:
        self._family = family
        self._target = target

    def masses(self, point: Hashable) -> tuple[Indices, Array]:
        """Return the integers that have mass, and their masses."""
        law = self._law(point)
        low, high = law.support()
        median = law.median()
        if not np.isfinite(median):
            raise ValueError(f"the family has no median at {point!r}; check its parameters there.")
        for reach in _REACHES:
            values = np.arange(int(max(median - reach, low)), int(min(median + reach, high)) + 1)
            masses = np.asarray(law.pmf(values), dtype=float)
            is_whole = abs(masses.sum() - 1) <= _ROUNDING
            if is_whole and not (masses[abs(values - median) >= reach] > _NEGLIGIBLE).any():
                break
        if not is_whole and (masses.sum() > 1 or not masses.any() or high - low < len(values)):
            raise ValueError(
                f"the family's masses at the integers add up to {masses.sum():.6g} at {point!r}; "
                "give distributions on the integers."
            )
        held = masses > _NEGLIGIBLE
        return values[held], masses[held]

    def reached(self, points: Points[Hashable]) -> list[int]:
        """Return the integers that have mass, from any of some points."""
        return self._in_target(
            np.concatenate([np.zeros(0, np.intp), *(self.masses(x)[0] for x in points)])
        )

    def columns(self, points: Points[Hashable], target: Basis[Hashable]) -> KernelMatrix:
        laws = [self.masses(point) for point in points]
        values = np.concatenate([np.zeros(0, np.intp), *(x for x, _ in laws)])
        masses = np.concatenate([np.zeros(0), *(x for _, x in laws)])
        owners = np.repeat(np.arange(len(laws)), [len(x) for x, _ in laws])

        reached = self._in_target(values)
        rows = np.searchsorted(reached, values)
        on_reached = from_entries(masses, rows, owners, (len(reached), len(laws)))
        matrix = target.locate(Points.of(reached)) @ on_reached
        kept = apply(transpose(matrix), np.ones(target.size))
        return KernelMatrix(matrix, np.maximum(kept - 1, 0), np.maximum(1 - kept, 0))

    def sample(self, points: Points[Hashable], rng: np.random.Generator) -> Points[Hashable]:
        distinct, inverse = points.distinct()
        draws = np.zeros(len(points), np.intp)
        for run in runs(inverse):
            draws[run] = _draw(self._law(distinct[inverse[run[0]]]), len(run), rng)
        self._in_target(draws)
        return Points.of(draws.tolist())

    def _law(self, point: Hashable) -> _Discrete:
        law = self._family(point)
        if not isinstance(law, _Discrete):
            raise TypeError(
                f"the family gave {law!r}, but {self._target!r} has no grid; give a discrete "
                "distribution, such as lambda n: scipy.stats.poisson(2, loc=n)."
            )
        return law

    def _in_target(self, values: Indices) -> list[int]:
        """Return the distinct values in order, or raise if the target lacks one."""
        distinct: list[int] = np.unique(values).tolist()
        is_point = has_points(self._target, Points.of(distinct))
        if not is_point.all():
            raise ValueError(
                f"the family has mass at {distinct[int(np.argmin(is_point))]}, which is not in "
                f"{self._target!r}; keep its values in the space, or widen the space."
            )
        return distinct


def _draw(law: _Discrete, count: int, rng: np.random.Generator) -> ArrayLike:
    if isinstance(law, _Frozen):
        return law.rvs(size=count, random_state=rng)
    if isinstance(law, _RandomVariable):
        return law.sample(count, rng=rng)
    raise TypeError(f"nothing can be drawn from {law!r}; give one of SciPy's distributions.")
