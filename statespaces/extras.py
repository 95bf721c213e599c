"""Optional dependencies."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from statespaces.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@contextmanager
def needs(package: str, extra: str) -> Iterator[None]:
    """Turn a failed import into a message that says what to install."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"this needs {package}, which is optional; run `pip install {package}`, or "
            f'`pip install ".[{extra}]"` in the folder of semimarkov.'
        ) from error


def data_frame(
    columns: Mapping[Hashable, object], index: Sequence[Hashable] | Array, name: str | None
) -> DataFrame:
    with needs("pandas", "pandas"):
        import pandas as pd
    frame = pd.DataFrame(
        dict(enumerate(columns.values())), pd.Index(list(index), name=name, tupleize_cols=False)
    )
    frame.columns = pd.Index(list(columns), tupleize_cols=False)
    return frame


def axes_or_new(axes: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if axes is None:
        with needs("matplotlib", "plot"):
            from matplotlib import pyplot
        axes = pyplot.figure(layout="constrained").add_subplot()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    return axes
