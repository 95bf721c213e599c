"""When a leg pays: continuously, on jumps, on dates, or when a duration is reached."""

from valuation.contracts.timings.at_duration import AtDuration
from valuation.contracts.timings.continuously import Continuously
from valuation.contracts.timings.on_dates import OnDates
from valuation.contracts.timings.on_jumps import OnJumps
from valuation.contracts.timings.timing import Timing

__all__ = ["AtDuration", "Continuously", "OnDates", "OnJumps", "Timing"]
