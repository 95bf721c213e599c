"""The certified flows between two sets, which a payment on jumps integrates its amount against."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from approximations.proofs.certificate import Certificate, applied
from approximations.proofs.model import Model
from statespaces import Points
from statespaces.numerics.arrays import Mask, runs
from statespaces.proofs.ball import Ball
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.elements import Elements
from statespaces.proofs.pairing import Weights
from statespaces.proofs.refusal import ProofError
from statespaces.proofs.sites import Sites, sites_of
from statespaces.sets import EVERYTHING
from valuation.contracts.legs import Leg
from valuation.proofs.counts import is_closed, sites_on, touching


def paid_flows(certificate: Certificate, leg: Leg, groups: Sequence[Sites]) -> Iterator[Weights]:
    """Yield flows out of the elements that add up to those which land in a leg's target.

    Where the amount or its set varies within a cell, so may the chance of landing there. It is
    interpolated between the nodes, at a cost that the defects of the kernels include.
    """
    model = certificate.model
    jumps = model.jumps
    columns = Weights(Boxes.points(len(jumps.sources)), Ball.of(jumps.arrivals.T))
    shares = columns.integrals(sites_on(model, leg.sets[1]), 1e-13).widened(jumps.rounding)
    leaving = np.eye(model.basis.size)[:, jumps.sources]
    boxes = certificate.plane.boxes
    if not any(sites.cells for sites in groups):
        yield Weights(boxes, applied(shares * leaving, certificate.flows))
        return
    _require_interpolation(model, leg, groups)
    for term in runs(jumps.terms):
        own = leaving * np.isin(np.arange(len(jumps.sources)), term)
        if (own.sum(axis=1) > 1).any():  # pairs of atoms
            yield Weights(boxes, applied(shares * own, certificate.flows))
        else:
            values = (own @ shares[:, None])[:, 0]
            yield Weights(boxes, applied(Ball.of(own), certificate.flows), values=values)


def paid_pairs(certificate: Certificate, leg: Leg) -> tuple[Weights, list[Sites]]:
    """Return the flows between each two points, and the sites of an amount that reads both."""
    model = certificate.model
    if not is_closed(model):
        raise ProofError(
            f"no bound can be proved with {leg.amount.name}, which reads the target of a jump, "
            "unless the space is finite and each rate acts wherever it is given."
        )
    jumps = model.jumps
    leaves, lands = (touching(model, subset) for subset in leg.sets)
    targets, channels = np.nonzero(jumps.arrivals * lands[:, None] * leaves[jumps.sources])
    nodes = model.basis.nodes
    pairs = Points.zipped([nodes.take(jumps.sources[channels]), nodes.take(targets)])
    shares = jumps.arrivals[targets, channels][:, None, None]
    flows = Weights(certificate.plane.boxes, certificate.flows[:, channels] * shares)
    return flows, list(sites_of(leg.amount, EVERYTHING, Elements.atoms(pairs)))


def _require_interpolation(model: Model, leg: Leg, groups: Sequence[Sites]) -> None:
    jumps = model.jumps
    is_known = jumps.interpolates | model.basis.atomic[jumps.sources]
    if not any(sites.cells for sites in sites_on(model, leg.sets[1])):
        is_known |= jumps.leaves_atoms
    if (_varies_within(model, groups)[jumps.sources] & ~is_known).any():
        raise ProofError(
            f"no bound can be proved with {leg.amount.name}, which varies within cells, on jumps "
            "that keep a coordinate on an interval; let it and its sets read only the others."
        )


def _varies_within(model: Model, groups: Sequence[Sites]) -> Mask:
    varies = np.zeros(model.basis.size, dtype=bool)
    for sites in groups:
        varies[sites.members] = bool(sites.cells)
    return varies
