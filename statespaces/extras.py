"""Optional dependencies."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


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
