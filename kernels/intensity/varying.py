"""Jumps whose kernel is a function of time and duration."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import final

import numpy as np

from kernels.kernel import Kernel
from kernels.kernel_matrix import KernelMatrix
from statespaces import Points
from statespaces.bases.basis import Basis
from statespaces.expressions.composite import Composite
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import dense, mixture

Tabulate = Callable[[Kernel[Hashable, Hashable]], KernelMatrix]

_ONE_POINT: Points[Hashable] = Points.of([None])


def checked_kernel(kernel: object, name: str, place: str = "") -> Kernel[Hashable, Hashable]:
    if not isinstance(kernel, Kernel):
        raise TypeError(f"in {name}, `to` gave {kernel!r}{place}; give a Kernel.")
    return kernel


@final
class KernelPath(Composite):
    """The entries of a kernel f(t, u) on one basis.

    The function is read as the real function that gives a fingerprint of those entries. If that
    only jumps, the function chooses among a few kernels, whose entries are then kept.
    """

    def __init__(
        self,
        function: Callable[..., object],
        name: str,
        basis: Basis[Hashable],
        tabulate: Tabulate,
        domain: Domain | None,
    ) -> None:
        self.basis = basis
        self._function = function
        self._name = name
        self._tabulate = tabulate
        self._known: dict[float, Array] = {}
        self._is_open = True  # to further kernels
        live = Expression(
            function, f"the kernel of {name}", "tu", finish=self._fingerprint, is_costly=True
        )
        self.expression = live.read(domain)
        ((_, _, self._reading),) = self.expression.readings(_ONE_POINT)
        self._is_open = False
        self._is_piecewise = self._reading.obstacle is None and self._reading.root.is_flat

    @property
    def restriction(self) -> Restriction:
        return Restriction(self.expression, _ONE_POINT, self._signature)

    def require_unchanged(self) -> None:
        self._reading.require_unchanged()

    def entries(self, t: Array, u: Array) -> Array:
        """Return (row, source, place): the matrix, what it loses, its defect and minus that."""
        times, durations = np.broadcast_arrays(np.atleast_1d(t), u)
        if self._is_piecewise:
            marks = self.expression.outer(times, durations, _ONE_POINT)[0]
            distinct, positions = np.unique(marks, return_inverse=True)
            if self._known.keys() >= set(distinct.tolist()):
                return np.stack([self._known[mark] for mark in distinct], axis=-1)[..., positions]
        if len(times) > 16:
            self.require_unchanged()
        places = zip(times.tolist(), durations.tolist(), strict=True)
        return np.stack([self._entries(self._kernel(*place)) for place in places], axis=-1)

    def _kernel(self, t: float, u: float) -> Kernel[Hashable, Hashable]:
        return checked_kernel(self._function(t, u), self._name, f" at t={t:.6g}, u={u:.6g}")

    def _entries(self, kernel: Kernel[Hashable, Hashable]) -> Array:
        table = self._tabulate(kernel)
        matrix = dense(table.matrix)
        return np.vstack([matrix, 1 - matrix.sum(axis=0), table.defect, -table.defect])

    def _fingerprint(self, kernel: object, _: object) -> float:
        entries = self._entries(checked_kernel(kernel, self._name))
        mark = float(mixture(entries.reshape(-1, 1))[0])
        if self._is_open:
            self._known[mark] = entries
        return mark

    def _signature(self, t: Array, u: Array) -> Array:
        entries = self.entries(t, u)
        return mixture(entries.reshape(-1, entries.shape[-1]))[None]
