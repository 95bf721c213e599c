"""The ways in which users write jumps, each brought to a `Term`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TypeVar, final

from kernels.intensity.functions import RateLike, as_rate
from kernels.intensity.generators import GeneratorRates, generator_rates
from kernels.intensity.landing import FixedKernel, Landing
from kernels.intensity.pairs import ListedRates, Pairs
from kernels.intensity.rate import PointRate
from kernels.intensity.term import Term
from kernels.intensity.varying import VaryingKernel
from kernels.kernel import Kernel
from kernels.library.constant import ConstantKernel
from kernels.library.matrix import MatrixLike
from statespaces import MeasurableSpace, Measure, Points
from statespaces.expressions.signatures import parameter_counts, warn_of_optional_duration
from statespaces.measure import require_probability
from statespaces.spaces.space import has_point, require_point

P = TypeVar("P", bound=Hashable)


@final
@dataclass(frozen=True)
class Jump:
    """Jumps that happen at `rate` from the set `on`, and land according to `to`.

    `to` is a Markov kernel, a probability measure, a point, or a function f(t, u) that gives a
    kernel. On a `SumSpace` a kernel may go from one part to another, and then applies only in its
    source. Unless `resets=False` a jump resets the duration, even if it lands where it began.
    """

    rate: RateLike
    to: object
    _: KW_ONLY
    on: object = ...
    resets: bool = True


def term_of_jump(space: MeasurableSpace[Hashable], jump: Jump, name: str) -> Term:
    if not isinstance(jump, Jump):
        raise TypeError(f"{name} is {jump!r}; give a Jump, or use Intensity.from_rates.")
    landing = _landing(space, jump.to, name)
    function = as_rate(jump.rate, f"the rate of {name}")
    domain = jump.to.source if isinstance(jump.to, Kernel) else space
    on = space.subset(jump.on) & space.subset(domain)
    return Term(PointRate(function, on, domain, name), landing, jump.resets)


def terms_of_pairs(
    space: MeasurableSpace[P], rates: Mapping[tuple[P, P], object], resets: bool
) -> list[Term]:
    """Return one term for all the transitions, if there are any."""
    for pair in rates:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise TypeError(f"the key {pair!r} is not a transition; use (source, target).")
        for point in pair:
            require_point(space, point, f"in the transition {pair!r}, the state")
    if not rates:
        return []
    pairs = Pairs(space, Points.of(x for x, _ in rates), Points.of(y for _, y in rates))
    functions = (as_rate(rate, f"the rate {x!r} -> {y!r}") for (x, y), rate in rates.items())
    return [Term(ListedRates(pairs, functions), pairs, resets)]


def terms_of_generator(
    space: MeasurableSpace[Hashable],
    generator: MatrixLike | Callable[[float, float], MatrixLike],
    resets: bool,
) -> list[Term]:
    if not callable(generator):
        return terms_of_pairs(space, generator_rates(space, generator), resets)
    rates = GeneratorRates(space, generator)
    return [Term(rates, rates.pairs, resets)]


def _landing(space: MeasurableSpace[Hashable], to: object, name: str) -> Landing:
    if isinstance(to, Kernel):
        return FixedKernel(space, to, name)
    if callable(to) and not has_point(space, to):
        if 2 not in parameter_counts(to):
            raise TypeError(f"in {name}, `to` is not a function f(t, u); for a map use MapKernel.")
        warn_of_optional_duration(to, f"in {name}, `to`", "t")
        return VaryingKernel(space, to, name)
    if isinstance(to, Measure):
        measure = to.within(space)
    else:
        require_point(space, to, f"in {name}, the target")
        measure = Measure.dirac(space, to)
    require_probability(measure, f"the target of {name}")
    return FixedKernel(space, ConstantKernel(measure), name)
