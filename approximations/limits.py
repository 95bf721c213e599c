"""Limits on the work that a solver takes on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

_BYTES_PER_FLOAT = 8


@final
@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a solver may use. Work past a limit is refused before it is begun.

    `work` counts the numbers that the Π recursion updates, `memory` the bytes of its largest
    arrays, and `patches` the pieces of the mesh of `solve`. Past `atoms` exact atoms, further ones
    are spread over cells or dropped, and the error says so. With `refine=True`, no grid gets more
    than so many `nodes`.
    """

    work: float = 1e11
    memory: float = 2e9
    patches: int = 40_000
    atoms: int = 1_000
    nodes: int = 1_500


def require_work(limits: Limits, work: float, remedy: str) -> None:
    """Raise unless so many updates are allowed."""
    if work > limits.work:
        raise ValueError(
            f"this needs about {work:.2g} updates, past the limit of {limits.work:.2g}; "
            f"{remedy}, or pass limits=Limits(work=...)."
        )


def require_memory(limits: Limits, numbers: float, remedy: str) -> None:
    """Raise unless so many floats fit."""
    size = _BYTES_PER_FLOAT * numbers
    if size > limits.memory:
        raise ValueError(
            f"this needs about {size:.2g} bytes, past the limit of {limits.memory:.2g}; "
            f"{remedy}, or pass limits=Limits(memory=...)."
        )
