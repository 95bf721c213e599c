"""The breaks of functions: from their graphs, and by a scan of those that have to be sampled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.scan import Scanner
from approximations.plane.span import Span
from approximations.problem import P, Problem
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.term import Rates
from statespaces.expressions.domain import Domain
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import mixture

_MOST_ROWS = 16


class Scan(NamedTuple):
    """Functions that are scanned together, as rows."""

    rows: Rates
    uses_duration: bool
    is_costly: bool


@final
@dataclass(frozen=True)
class Lines:
    """What is known of some functions: lines in absolute time, and what is left to find out."""

    times: Array
    durations: Array
    entries: Array
    curved: list[Restriction]
    scans: list[Scan]

    @staticmethod
    def of(functions: Sequence[Restriction], domain: Domain, negligible: float) -> Lines:
        outlines = [function.outline(domain, negligible) for function in functions]
        pairs = list(zip(functions, outlines, strict=True))

        def along(axis: str, declared: list[tuple[float, ...]]) -> Array:
            return np.concatenate([(), *declared, *(outline.along(axis) for outline in outlines)])

        return Lines(
            along(TIME, [own.function.time_breaks for own in functions]),
            along(DURATION, [own.function.duration_breaks for own in functions]),
            along(ENTRY, []),
            [function for function, outline in pairs if outline.has_curves],
            _scans([function for function, outline in pairs if outline.doubts]),
        )

    def breaks(self, span: Span, known: Breaks, negligible: float) -> Breaks:
        """Add those that a process from the frame's start meets, and scan for more."""
        entry = np.array([span.first - span.duration])
        crossings = [function.crossings(entry)[0] for function in self.curved]
        entries = np.concatenate([self.entries, *crossings]) - span.first
        breaks = known | Breaks.declared(span, self.times, self.durations)
        breaks = (breaks | Breaks(np.zeros(0), np.zeros(0), entries)).within(span)
        for rows, uses_duration, is_costly in self.scans:
            scanner = Scanner(
                rows, span, negligible, uses_duration=uses_duration, is_costly=is_costly
            )
            breaks = scanner.scan(breaks)
        return breaks


def _scans(functions: list[Restriction]) -> list[Scan]:
    groups: dict[tuple[bool, bool], list[Restriction]] = {}
    for own in functions:
        groups.setdefault((own.uses_duration, own.function.is_costly), []).append(own)
    return [Scan(partial(_stacked, groups[key]), *key) for key in sorted(groups)]


def _stacked(functions: list[Restriction], t: Array, u: Array) -> Array:
    rows = []
    for function in functions:
        values = function(t, u)
        values = mixture(values)[None] if len(values) > _MOST_ROWS else values
        rows.append(np.broadcast_to(values, (len(values), t.size)))
    stack = np.vstack(rows)
    return mixture(stack)[None] if len(stack) > 4 * _MOST_ROWS else stack


def breaks_of(functions: Sequence[Restriction], span: Span, known: Breaks) -> Breaks:
    """Add the breaks of amounts, each of which has been read where it is needed."""
    for function in functions:
        domain = function.function.domain or span.domain
        known = Lines.of([function], domain, 0.0).breaks(span, known, 0.0)
    return known


def lines_of_rates(discrete: DiscreteIntensity, span: Span, tolerance: float) -> Lines:
    return Lines.of(discrete.functions, span.domain, _negligible(span, tolerance))


def breaks_of_rates(problem: Problem[P], lines: Lines, tolerance: float) -> Breaks:
    """Return the breaks that were declared, and those that could cost part of a tolerance."""
    intensity, span = problem.intensity, problem.span
    declared = Breaks.declared(span, intensity.time_breaks, intensity.duration_breaks)
    return lines.breaks(span, declared, _negligible(span, tolerance))


def _negligible(span: Span, tolerance: float) -> float:
    return 1e-2 * max(tolerance, 1e-12) / (span.length or 1)
