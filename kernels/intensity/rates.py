"""ALIAS"""

from kernels.intensity.functions import RateLike, as_amount, as_rate, multiple  # ALIAS

__all__ = ["RateLike", "as_amount", "as_rate", "multiple"]
