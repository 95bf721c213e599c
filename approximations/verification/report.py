"""The inequalities that `verify_bounds` has measured."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, final

from approximations.error import Kind
from approximations.verification.lipschitz import Lipschitz
from approximations.verification.tables import as_html, as_text
from statespaces.extras import data_frame

if TYPE_CHECKING:
    from pandas import DataFrame


@final
@dataclass(frozen=True)
class Inequality:
    """One claim `measured <= bound`. `holds` is None where an assumption fails, as `note` says."""

    name: str
    measured: float
    bound: float
    holds: bool | None
    kind: Kind
    note: str = ""

    @property
    def ratio(self) -> float:
        """The share of the bound that is used."""
        if not self.bound:
            return math.inf if self.measured else 0.0
        return self.measured / self.bound

    @property
    def vacuous(self) -> bool:
        """Whether the bound exceeds 2, the largest distance between probabilities."""
        return self.bound > 2


@final
@dataclass(frozen=True, repr=False)
class Report:
    """The inequalities, by position or by name, and the `lipschitz` constants that they used."""

    rows: tuple[Inequality, ...]
    lipschitz: Lipschitz

    def __iter__(self) -> Iterator[Inequality]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: int | str) -> Inequality:
        if isinstance(key, int):
            return self.rows[key]
        by_name = {row.name: row for row in self}
        return by_name[key]

    def to_frame(self) -> DataFrame:
        """Return a row for each inequality."""
        names = ("measured", "bound", "ratio", "holds", "kind", "note")
        columns: dict[Hashable, object] = {
            name: [getattr(row, name) for row in self] for name in names
        }
        return data_frame(columns, [row.name for row in self], "inequality")

    def __repr__(self) -> str:
        return as_text(self._cells())

    def _repr_html_(self) -> str:
        return as_html(self._cells())

    def _cells(self) -> list[list[str]]:
        headings = ["inequality", "measured", "bound", "ratio", "holds", "kind", "note"]
        return [headings, *map(_cells_of, self)]


def _cells_of(row: Inequality) -> list[str]:
    if row.holds is None:
        return [row.name, f"{row.measured:.3g}", "-", "-", "no claim", "-", row.note]
    figures = [f"{figure:.3g}" for figure in (row.measured, row.bound, row.ratio)]
    notes = ["vacuous"] if row.vacuous else []
    if row.note:
        notes.append(row.note)
    return [row.name, *figures, "yes" if row.holds else "NO", row.kind, "; ".join(notes)]
