"""True laws, by methods that share no code with the library.

A reference lives on finitely many nodes: states, quadrature points or counts of jumps. Its arrays
have a row for each node, and its times count from the start. It has

- `start`, the masses at the duration `frame.duration`;
- `entries(times)`, the rate of resets into each node;
- `carried(masses, births, duration, ages)`, what is left without a reset after `ages`;
- `rates_into(target, times, durations)`, the rate of jumps into a weighted set of nodes;
- `time_cuts`, `duration_cuts` and `entry_cuts`, where the rates and the entries are not smooth;
- `steep`, whether it has poles or boundary layers.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.integrate import solve_ivp

from tests.honesty.rules import along_sojourns, gauss, over_each, tanh_sinh


class Route(NamedTuple):
    """The matrix `leave @ land` from node to node, in factors because it is often of low rank."""

    leave: np.ndarray
    land: np.ndarray

    @staticmethod
    def of(matrix):
        return Route(matrix, np.eye(len(matrix)))

    def push(self, masses):
        return self.land.T @ (self.leave.T @ masses)

    def pull(self, values):
        return (self.leave @ (self.land @ values))[:, None]


class PhaseChain:
    """A process that is Markov once the phase of its clock is known, and so solves an ODE.

    When the clock rings it resets by `ring`. It also resets at the rates `pace(t) × moves`, and
    keeps the duration at the rates `pace(t) × keeps`, which must join nodes of the same clock.
    """

    duration_cuts = ()

    def __init__(self, frame, start, clock, ring, pace, moves, keeps=None):
        self.frame, self.start, self.clock, self.pace = frame, start, clock, pace
        self.ring, self.moves = ring, moves
        self.keeps = sparse.csr_array((len(start),) * 2 if keeps is None else keeps)
        self._kept = self.keeps.T.tocsr()
        everything = np.ones(len(start))
        self._exits = moves.pull(everything) + (self.keeps @ everything)[:, None]
        self.peak = clock.peak + pace.peak * self._exits.max()
        self.time_cuts = self.entry_cuts = pace.breaks
        self.steep = max(self.peak, np.max(clock.fast)) * frame.length > 25
        self._pieces = list(self._solve())

    def entries(self, times):
        phases = np.empty((2 * len(self.start), len(times)))
        for begin, solution in self._pieces:
            if (later := times >= begin).any():
                phases[:, later] = solution(times[later])
        return self._entering(times, *np.split(phases, 2))

    def carried(self, masses, births, duration, ages):
        survival = self.clock.survival(duration + ages) / self.clock.survival(duration)
        paced = self.pace.integral(births + ages) - self.pace.integral(births)
        if self.keeps.nnz:
            return survival * self._exponential(masses + 0 * paced, paced)
        return survival * masses * np.exp(-self._exits * paced)

    def rates_into(self, target, times, durations):
        paced = self.moves.pull(target) + (self.keeps @ target)[:, None]
        return self.clock.hazard(durations) * self.ring.pull(target) + self.pace.rate(times) * paced

    def _exponential(self, masses, paced):
        """Apply exp(paced × the generator within a sojourn), by a series of positive terms."""
        top = self._exits.max()
        shifted = self._kept + sparse.diags_array(top - self._exits[:, 0])
        term = masses * np.exp(-top * paced)
        total, order = term.copy(), 0
        while order < top * paced.max() or term.max() > 1e-18 * total.max():
            order += 1
            term = (shifted @ term) * (paced / order)
            total += term
        return total

    def _entering(self, times, fast, slow):
        rung = self.ring.push(self.clock.ending(fast, slow))
        return rung + self.pace.rate(times) * self.moves.push(fast + slow)

    def _slope(self, time, state, begin, end):
        time = min(max(time, begin + 1e-14), end - 1e-14)  # this piece's side of a jump
        clock, phases = self.clock, state.reshape(2, -1).T
        fast, slow = phases[:, :1], phases[:, 1:]
        entering = self._entering(time, fast, slow)
        into_fast = clock.first * entering - clock.fast * fast
        into_slow = (1 - clock.first) * entering + clock.onward * clock.fast * fast
        within = self.pace.rate(time) * (self._kept @ phases - self._exits * phases)
        return (np.hstack([into_fast, into_slow - clock.slow * slow]) + within).T.ravel()

    def _solve(self):
        phases = self.clock.phases(self.frame.duration)
        state = np.concatenate([self.start[:, None] * p / sum(phases) for p in phases]).ravel()
        # Near the limit of stability the interpolant is far worse than the steps.
        longest = 2 / max(self.peak, np.max(self.clock.fast))
        options = {"rtol": 3e-14, "atol": 1e-16, "max_step": longest, "dense_output": True}
        for piece in pairwise([0, *self.pace.breaks, self.frame.length]):
            result = solve_ivp(self._slope, piece, state, "DOP853", args=piece, **options)
            state = result.y[:, -1]
            yield piece[0], result.sol


class IllnessDeath:
    """The states 0 → 1 → 2 and 0 → 2, each rate a curve in time plus a curve in the duration."""

    start = np.array([1.0, 0.0, 0.0])

    def __init__(self, frame, curves, steep):
        self.frame, self.curves, self.steep = frame, curves, steep
        self.peak = sum(curve.peak for pair in curves.values() for curve in pair)
        self.time_cuts = [b for in_time, _ in curves.values() for b in in_time.breaks]
        self.duration_cuts = [b for _, in_duration in curves.values() for b in in_duration.breaks]
        first_breaks = curves[0, 1][1].breaks + curves[0, 2][1].breaks
        self._onset_cuts = [*self.time_cuts, *(b - frame.duration for b in first_breaks)]
        delayed = [c + b for c in (0, *self._onset_cuts) for b in curves[1, 2][1].breaks]
        self.entry_cuts = self._onset_cuts + delayed

    def rate(self, pair, times, durations):
        in_time, in_duration = self.curves[pair]
        return in_time.rate(times) + in_duration.rate(durations)

    def entries(self, times):
        cuts = along_sojourns(0 * times, self._onset_cuts, ())
        cuts = np.hstack([cuts, times[:, None] - np.array(self.curves[1, 2][1].breaks)])
        owners, births, ages, weights = over_each(
            tanh_sinh(10) if self.steep else gauss(16), times, cuts
        )
        ill = self._from_start(1, births) * self._survival(1, births, 0.0, ages)
        dying = weights * ill * self.rate((1, 2), times[owners], ages)
        dead = self._from_start(2, times) + np.bincount(owners, dying, len(times))
        return np.array([0 * times, self._from_start(1, times), dead])

    def carried(self, masses, births, duration, ages):
        alive = [self._survival(state, births, duration, ages) for state in (0, 1)]
        return masses * np.array([*alive, np.ones(len(ages))])

    def rates_into(self, target, times, durations):
        rates = np.zeros((3, len(times)))
        for source, end in self.curves:
            rates[source] += target[end] * self.rate((source, end), times, durations)
        return rates

    def _from_start(self, end, times):
        duration = self.frame.duration
        return self._survival(0, 0.0, duration, times) * self.rate(
            (0, end), times, duration + times
        )

    def _survival(self, state, births, duration, ages):
        exponent = 0.0
        for (source, _), (in_time, in_duration) in self.curves.items():
            if source == state:
                exponent += in_time.integral(births + ages) - in_time.integral(births)
                exponent += in_duration.integral(duration + ages) - in_duration.integral(duration)
        return np.exp(-exponent)


class GammaCycle:
    """States visited in a circle. A sojourn is a delay plus a gamma time, and so is a sum of them.

    The start's duration must not be past the delay.
    """

    time_cuts = ()

    def __init__(self, frame, size, delay, shape, rate):
        self.frame, self.delay, self.shape, self.rate = frame, delay, shape, rate
        self.start, self.steep, self.duration_cuts = np.eye(size)[0], shape < 1, (delay,)
        self.peak = max(rate, float(self.hazard(np.array(1 / 50))))
        self._counts = np.arange(1, int(frame.length / delay) + 2 if delay else 100)
        self.entry_cuts = np.unique(self._counts * delay - frame.duration).tolist()

    def hazard(self, durations):
        return self._pdf(self.shape, durations - self.delay) / self._survival(durations)

    def entries(self, times):
        entries = np.zeros((len(self.start), len(times)))
        for count in self._counts:
            waited = times - (count * self.delay - self.frame.duration)
            entries[count % len(entries)] += self._pdf(count * self.shape, waited)
        return entries

    def carried(self, masses, births, duration, ages):
        return masses * self._survival(duration + ages)

    def rates_into(self, target, times, durations):
        return np.roll(target, -1)[:, None] * self.hazard(durations)

    def _survival(self, durations):
        return special.gammaincc(self.shape, self.rate * np.maximum(durations - self.delay, 0))

    def _pdf(self, shape, waited):
        scaled = self.rate * np.maximum(waited, 0)
        logarithm = special.xlogy(shape - 1, scaled) - scaled - special.gammaln(shape)
        return np.where(waited >= 0, self.rate * np.exp(logarithm), 0.0)


class Ruin:
    """Solvent and ruined, under Poisson claims that are exponential with the mean 1.

    The time of ruin has the density of Drekic and Willmot (2003), in Bessel functions. Who is
    ruined jumps no more. Only the rate of all jumps is known, not that into either node.
    """

    start = np.array([1.0, 0.0])
    time_cuts = duration_cuts = entry_cuts = ()
    steep = False

    def __init__(self, frame, rate, capital, premium):
        self.frame, self.peak, self.capital, self.premium = frame, rate, capital, premium

    def entries(self, times):
        rule = gauss(24)
        ruined = times * (self._ruin_density(np.outer(times, rule.nodes)) @ rule.weights)
        falling = self._ruin_density(times)
        return np.array([self.peak * (1 - ruined) - falling, falling])

    def carried(self, masses, births, duration, ages):
        return masses * np.exp(-np.outer([self.peak, 0], ages))

    def rates_into(self, target, times, durations):
        assert target.all()
        return np.outer([self.peak, 0], np.ones(len(times)))

    def _ruin_density(self, times):
        claims, income = self.peak * times, self.premium * times
        funds = self.capital + income
        z = 2 * np.sqrt(claims * funds)
        bessel = special.iv(0, z) - income / funds * special.iv(2, z)
        return self.peak * np.exp(-claims - funds) * bessel
