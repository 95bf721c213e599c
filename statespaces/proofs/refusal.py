"""The error for what cannot be proved."""

from __future__ import annotations

from typing import final


@final
class ProofError(ValueError):
    """No bound can be proved. The message tells what is in the way, and what to do about it."""
