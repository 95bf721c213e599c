"""The search for the breaks of functions.

There are three sources: what the user declared, what a function's graph shows, and a scan of the
functions whose graph leaves something unknown.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.plane.extent import Extent, FromStart
from approximations.plane.scan import Scan
from approximations.plane.span import Span
from approximations.problem import P, Problem
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.expressions.domain import Domain
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import mixture

# Past so many rows, a scan tests one mixture of them.
_MOST_ROWS_OF_A_FUNCTION = 16
_MOST_ROWS_OF_A_SCAN = 64


@final
@dataclass(frozen=True)
class Outlines:
    """What is known of some functions without sampling them, and the `scans` that are left to do.

    The lines are in absolute time. The `curved` functions also break along curves.
    """

    times: Array
    durations: Array
    entries: Array
    curved: list[Restriction]
    scans: list[Scan]

    @staticmethod
    def of(functions: Sequence[Restriction], domain: Domain, negligible: float) -> Outlines:
        times: list[float] = []
        durations: list[float] = []
        entries: list[float] = []
        curved = []
        unread = []
        for restriction in functions:
            outline = restriction.outline(domain, negligible)
            times += [*restriction.function.time_breaks, *outline.along(TIME)]
            durations += [*restriction.function.duration_breaks, *outline.along(DURATION)]
            entries += [*outline.along(ENTRY)]
            if outline.has_curves:
                curved.append(restriction)
            if outline.sampling_reasons:
                unread.append(restriction)
        return Outlines(
            times=np.array(times, dtype=float),
            durations=np.array(durations, dtype=float),
            entries=np.array(entries, dtype=float),
            curved=curved,
            scans=_scans(unread),
        )

    def search(self, extent: Extent, known: Breaks, negligible: float) -> Breaks:
        """Add the breaks in an extent. A scan passes by those of a `negligible` size."""
        lines = Breaks(self.times, self.durations, self.entries)
        breaks = extent.with_lines(known, lines, self.curved)
        for scan in self.scans:
            breaks = extent.with_scanned(breaks, scan, negligible)
        return breaks

    def breaks(self, span: Span, known: Breaks, negligible: float) -> Breaks:
        """Add the breaks that a process from the start of a span meets."""
        return self.search(FromStart(span), known, negligible)


def breaks_of(functions: Sequence[Restriction], span: Span, known: Breaks) -> Breaks:
    """Add all the breaks of amounts, each of which has been read where it is needed."""
    for restriction in functions:
        domain = restriction.function.domain or span.domain
        known = Outlines.of([restriction], domain, 0.0).breaks(span, known, 0.0)
    return known


def outlines_of_rates(discrete: DiscreteIntensity, span: Span, tolerance: float) -> Outlines:
    return Outlines.of(discrete.functions, span.domain, _negligible(span, tolerance))


def breaks_of_rates(problem: Problem[P], outlines: Outlines, tolerance: float) -> Breaks:
    """Return the breaks that were declared, and those that could cost part of a tolerance."""
    span = problem.span
    intensity = problem.intensity
    declared = Breaks.declared(span, intensity.time_breaks, intensity.duration_breaks)
    return outlines.breaks(span, declared, _negligible(span, tolerance))


def _negligible(span: Span, tolerance: float) -> float:
    """Return the rate that moves a hundredth of the tolerance in the whole span."""
    return 1e-2 * max(tolerance, 1e-12) / (span.length or 1)


def _scans(functions: list[Restriction]) -> list[Scan]:
    """Group the functions that are scanned along the same segments."""
    groups: dict[tuple[bool, bool], list[Restriction]] = {}
    for restriction in functions:
        key = (restriction.uses_duration, restriction.function.is_costly)
        groups.setdefault(key, []).append(restriction)
    return [Scan(partial(_stacked, groups[key]), *key) for key in sorted(groups)]


def _stacked(functions: list[Restriction], t: Array, u: Array) -> Array:
    blocks = []
    for function in functions:
        rows = _at_most(function(t, u), _MOST_ROWS_OF_A_FUNCTION)
        blocks.append(np.broadcast_to(rows, (len(rows), t.size)))
    return _at_most(np.vstack(blocks), _MOST_ROWS_OF_A_SCAN)


def _at_most(rows: Array, count: int) -> Array:
    return mixture(rows)[None] if len(rows) > count else rows
