"""A table of inequalities."""

from __future__ import annotations

import html
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, final

from approximations.error import Kind
from approximations.verification.lipschitz import Lipschitz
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
        return self.rows[key] if isinstance(key, int) else {row.name: row for row in self}[key]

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
        cells = [["inequality", "measured", "bound", "ratio", "holds", "kind", "note"]]
        for row in self:
            if row.holds is None:
                cells.append([row.name, f"{row.measured:.3g}", "-", "-", "no claim", "-", row.note])
                continue
            figures = (f"{x:.3g}" for x in (row.measured, row.bound, row.ratio))
            note = "; ".join(filter(None, ["vacuous" * row.vacuous, row.note]))
            cells.append([row.name, *figures, "yes" if row.holds else "NO", row.kind, note])
        return cells


def as_text(cells: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def as_html(cells: Sequence[Sequence[str]]) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    return f"<table>{line(cells[0], 'th')}{''.join(line(row, 'td') for row in cells[1:])}</table>"
