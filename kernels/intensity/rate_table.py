"""Rates read from tables."""

from __future__ import annotations

import bisect
from typing import final, overload

import numpy as np
from numpy.typing import ArrayLike

from statespaces.expressions.analysis.ties import DRIFT
from statespaces.expressions.graph.arithmetic import ZERO, plus, scaled
from statespaces.expressions.graph.node import Node, apply
from statespaces.expressions.graph.steps import Band
from statespaces.expressions.graph.tables import lookup
from statespaces.expressions.tracing.stand_in import StandIn, first_stand_in
from statespaces.numerics.arrays import Array, Indices, floats


@final
class RateTable:
    """A rate that is constant in each band of age, of duration, or of both.

    `values` has an axis for each of `ages` and `durations` that is given, in that order. They list
    where the bands begin. The last band of age is as wide as the one before it, unless one more age
    ends it; the last band of duration has no end. A pandas Series is read by age, and a DataFrame
    by age (index) and duration (columns).

    The values are rates, not probabilities: for a life table of q, give −log(1 − q).

    An age outside the table is an error, unless `extend=True` continues the first and last bands.
    `uniformize` needs that where the table ends at the horizon, because it reads past it.
    """

    def __init__(
        self,
        values: ArrayLike,
        ages: ArrayLike | None = None,
        durations: ArrayLike | None = None,
        *,
        extend: bool = False,
    ) -> None:
        if ages is None and durations is None and hasattr(values, "iloc"):
            ages = getattr(values, "index", None)
            durations = getattr(values, "columns", None)
        table = np.array(values, dtype=float)
        axes = (ages is not None) + (durations is not None)
        if not axes or table.ndim != axes or not table.size:
            raise ValueError(
                f"a table of shape {table.shape} came with {axes} axes of labels; "
                "give ages=, durations= or both, one for each axis."
            )
        self._values = table.reshape(1 if ages is None else len(table), -1)
        rows, columns = self._values.shape
        self._ages = np.array([-np.inf, np.inf]) if ages is None else _age_edges(ages, rows)
        self._durations = np.zeros(1) if durations is None else _duration_edges(durations, columns)
        if extend:
            self._ages[[0, -1]] = -np.inf, np.inf
        if not np.isfinite(table).all():
            row, column = np.argwhere(~np.isfinite(self._values))[0]
            age = "" if ages is None else f" (age {np.asarray(ages)[row]})"
            raise ValueError(
                f"the table is {self._values[row, column]} in row {row}, column {column}{age}; "
                "fill every entry with a finite number, or end the table before it."
            )

    @property
    def time_breaks(self) -> tuple[float, ...]:
        """Where the bands of age meet."""
        return tuple(self._ages[1:-1].tolist())

    @property
    def duration_breaks(self) -> tuple[float, ...]:
        """Where the bands of duration meet."""
        return tuple(self._durations[1:].tolist())

    def __repr__(self) -> str:
        return "<RateTable of {} ages by {} durations>".format(*self._values.shape)

    @overload
    def __call__(self, t: ArrayLike, u: ArrayLike) -> Array: ...
    @overload
    def __call__(self, t: StandIn, u: object) -> StandIn: ...
    def __call__(self, t: ArrayLike | StandIn, u: object) -> Array | StandIn:
        if isinstance(t, float) and isinstance(u, float) and self._ages[0] <= t <= self._ages[-1]:
            return self._one_value(t, u)
        if (guide := first_stand_in([t, u])) is not None:
            return guide.like(self._graph(guide.value_of(t).node, guide.value_of(u).node))
        ages = floats(t, "the age")
        first, last = self._ages[[0, -1]]
        lowest, highest = self._ends
        if ages.min(initial=first) < lowest or ages.max(initial=last) > highest:
            outside = ages.min() if ages.min() < lowest else ages.max()
            raise ValueError(
                f"the table covers the ages {first:g} to {last:g}, but is read at t={outside:g}; "
                "keep the span within it, and for uniformize, which reads past the span, "
                "use RateTable(..., extend=True)."
            )
        columns = _band(self._durations, floats(u, "the duration"))
        return np.asarray(self._values[_band(self._ages[:-1], ages), columns])

    def _one_value(self, t: float, u: float) -> Array:
        """Look up quickly, since a graph is checked by single calls on both sides of each break."""
        row = bisect.bisect(self._ages, t, 1, len(self._ages) - 1) - 1
        column = bisect.bisect(self._durations, u, 1) - 1
        return np.array(self._values[row, column])

    @property
    def _ends(self) -> tuple[float, float]:
        """The first and the last age. Those that were added up from steps may be a little short."""
        first, last = self._ages[[0, -1]].tolist()
        slack = DRIFT * max((abs(end) for end in (first, last) if np.isfinite(end)), default=0)
        return first - slack, last + slack

    def _graph(self, t: Node, u: Node) -> Node:
        """Look up one list, with a row of NaN before the first age and after the last."""
        rows, columns = self._values.shape
        index = ZERO
        if columns > 1:
            index = apply(Band.among(self._durations[1:], "right"), u)
        edges = np.array([self._ends[0], *self.time_breaks, np.nextafter(self._ends[1], np.inf)])
        if rows == 1 and np.isinf(edges).all():
            return lookup(self._values[0], index)
        row = apply(Band.among(edges, "right"), t)
        padded = np.pad(self._values, [(1, 1), (0, 0)], constant_values=np.nan)
        return lookup(padded.ravel(), plus(scaled(columns, row), index))


def _band(starts: Array, x: Array) -> Indices:
    return np.searchsorted(starts[1:], x, side="right")


def _age_edges(ages: ArrayLike, rows: int) -> Array:
    edges = _increasing(ages, "ages")
    if len(edges) == rows > 1:
        edges = np.append(edges, 2 * edges[-1] - edges[-2])
    if len(edges) != rows + 1:
        raise ValueError(
            f"{len(edges)} ages label {rows} rows; give each band's start, and the end."
        )
    return edges


def _duration_edges(durations: ArrayLike, columns: int) -> Array:
    edges = _increasing(durations, "durations")
    if len(edges) not in (columns, columns + 1) or edges[0] != 0:
        raise ValueError(
            f"the durations {edges} label {columns} bands; give each band's start, from 0."
        )
    return edges[:columns]


def _increasing(labels: ArrayLike, name: str) -> Array:
    if hasattr(labels, "left") and hasattr(labels, "right"):  # a pandas IntervalIndex
        if not np.array_equal(labels.left[1:], labels.right[:-1]):
            raise ValueError(f"the bands of {name} have gaps or overlaps; make them adjoin.")
        labels = [*labels.left, labels.right[-1]]
    try:
        edges = floats(labels, f"the list of {name}").copy()
    except (TypeError, ValueError):
        raise TypeError(
            f"the {name} {labels!r} are not numbers; label bands by their starts, "
            "or pass one column of a data frame."
        ) from None
    if edges.ndim != 1 or not (np.diff(edges) > 0).all():
        raise ValueError(f"the {name} {edges} do not increase; sort the table, each band once.")
    return edges
