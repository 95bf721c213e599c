"""A function on a set, integrated against weights of a basis that are polynomials on boxes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.expressions.graph.arithmetic import UNIT, times
from statespaces.expressions.graph.node import Node
from statespaces.proofs.ball import Ball, sum_by
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.cover import Cover, covered
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.integrals import integrals, require_room
from statespaces.proofs.series import Series
from statespaces.proofs.sites import Sites


@final
@dataclass(frozen=True)
class Weights:
    """On each of some `boxes`, a polynomial for each element of a basis.

    The `coefficients` are (box, element, term, …), for a `Series` with some `shares`. The measure
    is multiplied by the function that has some `values` at the nodes, if there are any.
    """

    boxes: Boxes
    coefficients: Ball
    shares: tuple[str, ...] = ()
    values: Ball | None = None

    def on(self, sites: Sites) -> Series:
        series = sites.series(self.coefficients, self.shares)
        if self.values is None:
            return series
        values = self.values[None] * np.ones((len(self.boxes), 1))
        return series.times(sites.series(values, nodal=len(sites.cells)))

    def cover(self, sites: Sites, factor: Node, mass: Series, budget: float) -> Cover:
        """Cover the products of the boxes and some sites, for their function × factor × mass."""
        boxes = self.boxes.times(sites.boxes, len(self.boxes))
        root = sites.root if factor is UNIT else times(sites.root, factor)
        formula = Formula(root, sites.name, boxes)
        require_room(formula, boxes, mass)
        return covered(formula, boxes, mass.sizes.sum(axis=1), budget)

    def integrals(self, groups: Iterable[Sites], budget: float, factor: Node = UNIT) -> Ball:
        """Enclose on each box the integral of the sites' function, times a `factor`."""
        count = len(self.boxes)
        sums = Ball.of(np.zeros(count))
        listed = list(groups) if count else []
        for sites in listed:
            by_row = self.on(sites)
            mass = Series(by_row.coefficients.sum(axis=1)[:, None], by_row.shares)
            cover = self.cover(sites, factor, mass, budget / len(listed))
            sums = sums + sum_by(cover.boxes.owners % count, integrals(cover, mass)[:, 0], count)
        return sums
