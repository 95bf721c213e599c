"""The parts of a disjoint union, to any depth. Every space is a part of itself."""

from __future__ import annotations

from collections.abc import Hashable

from statespaces.bases.axis import different_spaces
from statespaces.bases.basis import Basis, form_of
from statespaces.bases.form import Form, Sum, size_of, with_children
from statespaces.points import P_co
from statespaces.spaces.space import MeasurableSpace


def has_part(space: MeasurableSpace[Hashable], part: MeasurableSpace[Hashable]) -> bool:
    return part == space or _path_within(form_of(space.basis), part) is not None


def require_part(space: MeasurableSpace[Hashable], part: MeasurableSpace[Hashable]) -> None:
    _path(space, part)


def basis_of_part(
    space: MeasurableSpace[P_co], part: MeasurableSpace[P_co], basis: Basis[P_co]
) -> tuple[int, Basis[P_co]]:
    """Return where the elements on a part begin in a basis of the space, and their own basis."""
    path = _path(space, part)
    if not path:
        return 0, basis
    offset = 0
    form = form_of(basis)
    for index in path:
        children = _as_sum(form).children
        offset += sum(size_of(earlier) for earlier in children[:index])
        form = children[index]
    return offset, Basis(form)


def basis_holding(
    space: MeasurableSpace[P_co], part: MeasurableSpace[P_co], basis: Basis[P_co]
) -> Basis[P_co]:
    """Return the space's basis, with a given one in the place of a part's."""
    path = _path(space, part)
    return Basis(_replaced(form_of(space.basis), path, form_of(basis))) if path else basis


def _path(space: MeasurableSpace[Hashable], part: MeasurableSpace[Hashable]) -> list[int]:
    """Return the number of the part to enter at each depth."""
    path = [] if part == space else _path_within(form_of(space.basis), part)
    if path is None:
        raise ValueError(
            f"{part!r} is neither {space!r} nor a part of it; build both on the same space."
        )
    return path


def _path_within(form: Form, part: MeasurableSpace[Hashable]) -> list[int] | None:
    if not isinstance(form, Sum):
        return None
    for index, (child, carrier) in enumerate(zip(form.children, form.carriers, strict=True)):
        rest = [] if part == carrier else _path_within(child, part)
        if rest is not None:
            return [index, *rest]
    return None


def _replaced(form: Form, path: list[int], new: Form) -> Form:
    if not path:
        return new
    whole = _as_sum(form)
    children = list(whole.children)
    children[path[0]] = _replaced(children[path[0]], path[1:], new)
    return with_children(whole, children)


def _as_sum(form: Form) -> Sum:
    if not isinstance(form, Sum):
        raise different_spaces()
    return form
