"""The images of the elements of a basis under a kernel, enclosed."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import final

import numpy as np

from kernels.intensity.landing import AnyKernel, assemble_on
from kernels.kernel import stages, summands
from kernels.library.constant import ConstantKernel
from kernels.library.density import density_of
from kernels.library.maps import is_identity
from kernels.library.tensor import redrawing, tensor_factors
from kernels.weight import Weight
from statespaces import Basis
from statespaces.bases.basis import form_of
from statespaces.measure import exact_form
from statespaces.numerics.arrays import Indices
from statespaces.numerics.matrices import dense
from statespaces.proofs.ball import above
from statespaces.proofs.densities import of_density
from statespaces.proofs.elements import Elements
from statespaces.proofs.images import Images, tensor_of
from statespaces.proofs.measures import image_of
from statespaces.proofs.refusal import ProofError

# A table of chances with a larger defect than this was itself approximated.
_ROUNDED_DEFECT = 1e-13


@final
@dataclass(frozen=True)
class Transport:
    """From the `acting` elements of one basis to another, for the jump with a `name`.

    Densities are followed to about a `budget`.
    """

    source: Basis[Hashable]
    target: Basis[Hashable]
    acting: Indices
    name: str
    budget: float

    def images(self, kernel: AnyKernel) -> Images:
        return reduce(Images.__add__, (self._weighted(*term) for term in summands(kernel)))

    def _weighted(self, factor: float, weight: Weight | None, kernel: AnyKernel) -> Images:
        if weight is None:
            return self._plain(kernel) * factor
        if not self.source.atomic[self.acting].all():
            raise self._refusal("has a weight that depends on the point; put that in the rate")
        weights = weight.at(self.source.nodes.take(self.acting))
        used = np.flatnonzero(weights)
        images = replace(self, acting=self.acting[used])._plain(kernel)
        return images.scattered(used, len(weights)) * weights * factor

    def _plain(self, kernel: AnyKernel) -> Images:
        count = len(self.acting)
        if not count:
            return Images.exact(np.zeros((self.target.size, 0)))
        if isinstance(kernel, ConstantKernel):
            form = exact_form(kernel.measure)
            image = image_of(form, self.target, f"the target of {self.name}", self.budget)
            return replace(image, modal_defects=image.defects).take(np.zeros(count, np.intp))
        if (density := density_of(kernel)) is not None:
            weights = dense(assemble_on(kernel, self.source, self.target, self.acting).matrix)
            sources = Elements.of(self.source).take(self.acting)
            return of_density(density, sources, self.target, weights, self.budget)
        if is_identity(kernel) and form_of(self.source) is form_of(self.target):
            return Images.exact(np.eye(self.source.size)[:, self.acting])
        if factors := tensor_factors(kernel):
            return self._of_tensor(factors)
        if (redrawn := redrawing(kernel)) is not None:
            return self._of_one_coordinate(*redrawn)
        return self._of_table(kernel)

    def _of_tensor(self, factors: Sequence[AnyKernel]) -> Images:
        shape = [factor.size for factor in self.source.factors]
        coordinates = np.unravel_index(self.acting, shape)
        images = []
        for index, kernel in enumerate(factors):
            acting, ranks = np.unique(coordinates[index], return_inverse=True)
            bases = (self.source.factors[index], self.target.factors[index])
            images.append(
                Transport(*bases, acting, self.name, self.budget).images(kernel).take(ranks)
            )
        return tensor_of(images, self.target.factors)

    def _of_one_coordinate(self, index: int, kernel: AnyKernel) -> Images:
        """The other coordinates stay, which is a product of measures where they are atoms."""
        factors = self.source.factors
        coordinates = np.unravel_index(self.acting, [factor.size for factor in factors])
        images = [
            Images.exact(np.eye(x.size)[:, k]) for x, k in zip(factors, coordinates, strict=True)
        ]
        for other, (factor, own) in enumerate(zip(factors, self.target.factors, strict=True)):
            is_kept = factor.atomic[coordinates[other]].all() and form_of(factor) is form_of(own)
            if other != index and not is_kept:
                raise self._refusal("reads an interval that it keeps; let it read only labels")
        images[index] = replace(self, target=self.target.factors[index]).images(kernel)
        return tensor_of(images, self.target.factors)

    def _of_table(self, kernel: AnyKernel) -> Images:
        """From atoms to atoms, the chances that a kernel gives are the data of the model."""
        if not self.source.atomic[self.acting].all():
            raise self._refusal("leaves cells, and has no density; use a DensityKernel")
        if _passes_cells(kernel):
            raise self._refusal("is a composition that passes cells; write it as one kernel")
        assembled = assemble_on(kernel, self.source, self.target, self.acting)
        weights = dense(assembled.matrix)
        if weights[~self.target.atomic].any() or assembled.defect.max() > _ROUNDED_DEFECT:
            raise self._refusal(
                "is known only approximately; use a DensityKernel, or exact chances for atoms"
            )
        table = Images.exact(weights)
        defects = above(assembled.lost + assembled.defect)
        return Images(table.weights, defects, defects, table.masses + assembled.lost)

    def _refusal(self, reason: str) -> ProofError:
        return ProofError(f"no bound can be proved with the kernel of {self.name}, which {reason}.")


def _passes_cells(kernel: AnyKernel) -> bool:
    """Tell whether the library would integrate over cells to find the chances of a kernel."""
    inner = [part for _, _, part in summands(kernel) if part is not kernel]
    inner += [*stages(kernel), *tensor_factors(kernel)]
    if (redrawn := redrawing(kernel)) is not None:
        inner.append(redrawn[1])
    has_cells = any(not stage.target.basis.atomic.all() for stage in stages(kernel)[:-1])
    return has_cells or any(map(_passes_cells, inner))


def draws_afresh(kernel: AnyKernel) -> bool:
    """Tell whether each summand of a kernel has one density or one measure for all its cells."""
    for _, _, summand in summands(kernel):
        parts = [summand]
        if (redrawn := redrawing(summand)) is not None:
            parts = [redrawn[1]]
        elif factors := tensor_factors(summand):
            parts = [x for x in factors if not (x.source.is_finite and x.target.is_finite)]
        if len(parts) > 1:
            return False
        if not all(isinstance(x, ConstantKernel) or density_of(x) for x in parts):
            return False
    return True
