"""Marching slabs back from the horizon, each within its share of a tolerance."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias, final

import numpy as np

from approximations.error import ToleranceError
from approximations.limits import Limits
from approximations.solvers.backward.audit import Audit, Finer, audit
from approximations.solvers.backward.equation import Equation
from approximations.solvers.backward.layout import Layout
from approximations.solvers.backward.piece import Piece, SlabSolver
from approximations.solvers.backward.profile import Edges, Profile
from approximations.solvers.backward.region import Region
from approximations.solvers.collocation import rule_of
from statespaces.numerics.arrays import Array

# From an elapsed time and the largest |value| of each row so far, to the error that each row may
# have gathered in a slab that ends then. It must not fall as the time goes back. Rounding
# may add as much again.
Allowance: TypeAlias = Callable[[float, Array], Array]

_ATTEMPTS = 60
# What is left is put down to rounding if so many attempts have not halved it, or at a width of so
# many slacks.
_STUCK = 3
_THINNEST = 100
# Beside a pole, rounding blurs any slab by about this share of the floor. One that is stuck takes
# edges for one that are so many roundings apart.
_BLUR = 0.2
_SLACK_IN_ROUNDINGS = 64
# Slabs close in on a pole at the time 0 no further than this.
_NEAREST = 1e-150
# What is left then, beside the change in the last slab: a geometric series, for powers over −0.99.
_TAIL = 150
# For so many slabs after one was too long, they grow slowly.
_WARY_SLABS = 3
# After so many slabs between two anchors, their pace tells whether the march will end.
_PATIENCE = 200
# Breaks up to this generation end a slab unasked, once one of them has had to.
_EXPECTED_GENERATION = 2


@final
@dataclass(frozen=True)
class Stage:
    """One slab, with bounds on each row's error anywhere from its start on."""

    piece: Piece
    sizes: Array
    time_error: Array
    space_error: Array


@final
class March:
    def __init__(
        self,
        equation: Equation,
        finer: Finer | None,
        region: Region,
        allowance: Allowance,
        limits: Limits,
        floor: Callable[[Array], Array],
    ) -> None:
        """From the sizes of the rows, `floor` gives what the strips around breaks cost in all."""
        self._floor = floor
        self._excused = np.zeros(equation.rows)
        self._change = np.zeros(equation.rows)  # of the values, over the last slab
        self._is_changing = True
        self._equation, self._finer, self._region = equation, finer, region
        self._allowance, self._limits = allowance, limits
        span, rows = region.span, equation.rows
        rule = rule_of(12 if len(region.anchors) < 60 else 8)
        nothing = np.zeros((rows, equation.discrete.basis.size, 1, rule.count))
        self._later = Profile(rule, Edges.of(np.array([0, span.length + span.duration])), nothing)
        self._lines, self._stride = region.breaks.durations, span.length
        self._sizes, self._spent, self._space = np.zeros((3, rows))
        self._slabs, self._wary, self._expected = 0, 0, 0.0

    def __iter__(self) -> Iterator[Stage]:
        anchors = self._region.anchors.tolist()
        for first, last in zip(anchors[-2::-1], anchors[:0:-1], strict=True):
            yield from self._between(first, last)

    def _between(self, first: float, last: float) -> Iterator[Stage]:
        end, generation, date, count = last, 0.0, self._date_at(last), 0
        if self._region.has_pole_at(last):
            self._stride = _THINNEST / 2 * self._region.slack
        while end > first:
            gap = end - first
            is_last = gap < 1.2 * self._stride and not self._nears_pole(first, gap, count)
            width = gap if is_last else min(self._stride, gap / 2)
            layout = Layout(self._region, end, width, self._edges(end, generation), self._lines)
            left_out = _TAIL * self._change * (self._is_exact_pole(first) and count > 0)
            layout, stage = self._advance(layout.up_to_kink(self._expected), date)
            yield replace(stage, time_error=stage.time_error + left_out * (layout.width == gap))
            end = first if layout.width == gap else end - layout.width
            generation, date, count = layout.generation, None, count + 1
            hopeless = count * (last - first) > self._limits.patches * (last - end)
            if count % _PATIENCE == 0 and hopeless:
                raise self._failure(
                    end, f"it needs more than Limits(patches={self._limits.patches:,}) slabs"
                )

    def _nears_pole(self, first: float, gap: float, count: int) -> bool:
        """Tell whether the gap up to an anchor must be halved, since a pole there still counts."""
        region = self._region
        least = _NEAREST if self._is_exact_pole(first) else _THINNEST * region.slack
        return region.has_pole_at(first) and gap > least and (self._is_changing or not count)

    def _is_exact_pole(self, elapsed: float) -> bool:
        return not (elapsed or self._region.span.first) and self._region.has_pole_at(0)

    def _date_at(self, elapsed: float) -> float | None:
        dates = self._equation.dates
        due = dates[np.abs(dates - self._region.span.first - elapsed) <= self._region.slack]
        return float(due[0]) if len(due) else None

    def _edges(self, end: float, generation: float) -> Edges:
        breaks, slack = self._region.breaks, self._region.slack
        corners = Edges.of(breaks.durations, generation + 1)
        return self._later.edges.joined(corners, slack).joined(
            Edges.of(end - breaks.entries, 0), slack
        )

    def _advance(self, layout: Layout, date: float | None) -> tuple[Layout, Stage]:
        proposed, equation, later = layout, self._equation, self._later
        excesses = [np.inf] * _STUCK
        for _ in range(_ATTEMPTS):
            self._require_room(layout)
            with np.errstate(over="ignore", invalid="ignore"):  # a shorter slab may mend that
                rtol = (self._budget(layout, self._sizes) / np.maximum(self._sizes, 1e-300)).min()
                solver = SlabSolver(
                    equation, layout.slab, later.rule, np.clip(rtol / 1e4, 4e-15, 1e-13)
                )
                piece = solver.solve(later, date)
                errors = audit(equation, piece, later)
            sizes = np.maximum(self._sizes, np.abs(piece.values).max(axis=(1, 2, 3, 4)))
            share = self._budget(layout, sizes) + errors.noise
            budget = share + _BLUR * self._floor(sizes)
            excesses.append(float((errors.total / budget).max()))
            is_thin = layout.width < _THINNEST * self._region.slack
            is_stuck = is_thin or excesses[-1] > excesses[-1 - _STUCK] / 2
            excuse = _SLACK_IN_ROUNDINGS * self._floor(sizes) if is_stuck else 0.0
            if (errors.total <= budget + excuse).all():
                self._excused = self._excused + np.maximum(errors.total - share, 0)
                self._sizes = sizes
                self._learn(proposed, layout, excesses[-1])
                return layout, self._accept(layout, piece, errors, budget)
            layout = layout.mended(errors, budget)
        raise self._failure(layout.end, "refining no longer helps")

    def _budget(self, layout: Layout, sizes: Array) -> Array:
        """Give a slab its share by length, but no less than one of the many that may follow."""
        left = self._allowance(layout.end, sizes) - (self._spent - self._excused)
        many = 50 + 4 * np.searchsorted(self._region.anchors, layout.end) + self._slabs / 2
        return np.asarray(np.maximum(left * max(layout.width / layout.end, 1 / many) / 2, 1e-300))

    def _learn(self, proposed: Layout, layout: Layout, used: float) -> None:
        self._lines, self._slabs = layout.lines, self._slabs + 1
        if layout.shrink < proposed.shrink:
            self._stride, self._wary = layout.width, _WARY_SLABS
        growth = 1.2 if self._wary and used > 1e-2 else 2.5
        self._stride, self._wary = max(self._stride, layout.width * growth), max(self._wary - 1, 0)
        if layout.width < proposed.width and layout.generation <= _EXPECTED_GENERATION:
            self._expected = max(self._expected, layout.generation)

    def _accept(self, layout: Layout, piece: Piece, errors: Audit, budget: Array) -> Stage:
        if self._finer is not None:
            self._space = self._space + self._finer.error(self._equation, piece, self._later)
        slab, self._spent = piece.slab, self._spent + errors.total
        self._change = np.abs(piece.slopes).max(axis=(1, 2, 3, 4))
        self._is_changing = bool((_TAIL * self._change > budget / 10).any())
        stage = Stage(piece, self._sizes, self._spent, self._space)
        if (self._spent - self._excused > 2 * self._allowance(slab.end, self._sizes)).any():
            length = self._region.span.length
            times = length / (length - slab.end + slab.width)
            raise self._failure(slab.end, f"rounding would cost {times:.2g} times as much, or more")
        if len(slab.old) > 1:
            values = piece.beginnings[:, :, slab.earliest[slab.young_cells :]]
            allowed = (budget + 3 * errors.noise) / 30
            self._later, merging = Profile(piece.rule, layout.old, values).coarsened(allowed)
            self._spent = self._spent + merging
            self._excused = self._excused + np.minimum(merging, _BLUR * self._floor(self._sizes))
        return stage

    def _require_room(self, layout: Layout) -> None:
        patches, limits, equation = len(layout.slab), self._limits, self._equation
        size = 8 * 8 * patches * self._later.rule.count**2 * equation.discrete.width * equation.rows
        if patches > limits.patches:
            why = f"a slab needs {patches:,} patches, past Limits(patches={limits.patches:,})"
            raise self._failure(layout.end, why)
        if size > limits.memory:
            why = f"a slab needs {size:.2g} bytes, past Limits(memory={limits.memory:.2g})"
            raise self._failure(layout.end, why)

    def _failure(self, elapsed: float, why: str) -> ToleranceError:
        return ToleranceError(
            f"the tolerance cannot be met back from t={self._region.span.first + elapsed:.6g}: "
            f"{why}. Ask for a larger tol, or look there for a rate or an amount that is noisy, "
            "not integrable, or broken along a curve."
        )
