"""Work that splits into independent pieces."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import closing
from typing import TypeVar

from statespaces.extras import needs

T = TypeVar("T")
R = TypeVar("R")

# So many pieces are handed to an executor ahead of the one that is awaited.
_AHEAD = 1024
# On Windows an interrupt cannot end a wait that has no timeout.
_POLL_SECONDS = 0.1


def sweep(
    function: Callable[[T], R],
    items: Iterable[T],
    *,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[R]:
    """Return `function(item)` for each item, in order: for each policy's model, say.

    Any `concurrent.futures.Executor` may do the work, such as Dask's `client.get_executor()`.
    `progress` shows a bar. The first error in order is raised with a note of its item's number, and
    an error or an interrupt cancels all that has not begun.
    """
    if not isinstance(executor, Executor | None):
        raise TypeError(
            f"executor={executor!r} is not a concurrent.futures.Executor; "
            "for a Dask client, pass client.get_executor()."
        )
    pieces = list(items)
    if executor is None:
        stream = (function(piece) for piece in pieces)
    else:
        stream = _results_from(executor, function, pieces)
    results: list[R] = []
    with closing(stream):
        with_bar = shown(stream, len(pieces), progress)
        try:
            results.extend(with_bar)  # which keeps the results that came before an error
        except Exception as error:
            error.add_note(f"This was raised by piece {len(results)} of {len(pieces)}, from 0.")
            raise
    return results


def shown(items: Iterable[T], count: int, progress: bool) -> Iterator[T]:
    """Iterate, with a progress bar if one is asked for."""
    if not progress:
        return iter(items)
    with needs("tqdm", "progress"):
        from tqdm import tqdm
    return iter(tqdm(items, total=count))


def _results_from(
    executor: Executor, function: Callable[[T], R], pieces: list[T]
) -> Generator[R, None, None]:
    """Yield the results in order. Closing the generator cancels the pieces that have not begun."""
    pending: deque[Future[R]] = deque()
    try:
        for awaited in range(len(pieces)):
            for piece in pieces[awaited + len(pending) : awaited + _AHEAD]:
                pending.append(executor.submit(function, piece))
            while not pending[0].done():
                wait([pending[0]], timeout=_POLL_SECONDS)
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
