"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings

_PACKAGES = ("statespaces", "kernels", "approximations", "valuation", "functools", "dataclasses")


def warn(message: str) -> None:
    frame = inspect.currentframe()
    level = 1
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] in _PACKAGES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)
