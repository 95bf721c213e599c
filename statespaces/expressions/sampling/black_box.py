"""Calling a function that could not be read.

Scalar code can run on arrays and mean something else, as `np.all([t > 1, t < 2])` does. So a black
box gets arrays only after they have given the values of single points all over its domain. Those
places are its witnesses. Some are tried again at every call, which shows if the function has
changed, and each call on arrays is checked at two of its own places too.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NoReturn, final

import numpy as np

from statespaces.expressions.domain import shares
from statespaces.expressions.graph.node import DURATION
from statespaces.expressions.sampling.call import Call
from statespaces.expressions.sampling.places import (
    Place,
    PlaceFunction,
    Places,
    agree,
    each_place,
    flattened,
    numbers_in,
    one_by_one,
    quietly,
    taken,
    values_at,
)
from statespaces.expressions.sampling.strict_numbers import noting_corrections, strict
from statespaces.numerics.arrays import Array, runs

# Up to so many values are always computed one at a time.
FEW = 16
# A call checks so many witnesses, and one more for each few of its values.
_LEAST_CHECKS = 4
_VALUES_PER_CHECK = 16
# A call on arrays is checked at so many of its places, which vary with this period.
_SPOT_CHECKS = 2
_SPOT_CHECK_PERIOD = 97


class _Touched(BaseException):
    """The function used a duration that it was thought to ignore."""


@final
class _Untouchable:
    """Takes the place of the duration, to show whether a function does anything with it."""

    def __getattr__(self, name: str) -> NoReturn:
        raise _Touched


def _touch(*_: object) -> NoReturn:
    raise _Touched


# Python looks special methods up on the class, without asking `__getattr__`.
_BINARY = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "divmod")
_OTHER = "lt le gt ge eq ne neg pos abs bool hash float int index round len getitem repr format"
for _name in (*_BINARY, *(f"r{name}" for name in _BINARY), *_OTHER.split(), "array_ufunc"):
    setattr(_Untouchable, f"__{_name}__", _touch)


def _without_duration(place: Place) -> Place:
    return {**place, DURATION: _Untouchable()}


def changed_error(name: str) -> ValueError:
    return ValueError(
        f"{name} has changed since it was read, and it could not be recorded; "
        "solve again, or bind its parameters, as in lambda t, u, k=k: ...."
    )


@final
class BlackBox:
    """A function, with its `values` at some flat `witnesses` at the time when it was read."""

    def __init__(self, call: Call, witnesses: Places, values: Array) -> None:
        self.uses_duration = DURATION in call.variables
        self.is_surveyed = False
        self._call = call
        self._at: PlaceFunction = call.at
        self._witnesses = witnesses
        self._witness_values = values
        self._next_check = 0
        # The variables that a call on arrays gets as single numbers. None forbids such calls.
        self._scalars: frozenset[str] | None = None

    @property
    def takes_arrays(self) -> bool:
        return self._scalars is not None

    def survey(self, places: Places) -> None:
        """Learn from places all over the domain how it may be called. They become the witnesses."""
        self.require_unchanged(len(self._witness_values))
        self.is_surveyed = True
        self.uses_duration = DURATION in places and self._touches_duration(places)
        sample = partial(values_at, self._call.at, places)
        (values, answered), is_corrected = noting_corrections(sample)
        self._at = self._call.at if is_corrected else self._call.uncorrected_at
        self._witnesses = taken(places, answered)
        self._witness_values = values[answered]
        self._scalars = next(filter(self._arrays_agree, self._choices_of_scalars()), None)

    def _touches_duration(self, places: Places) -> bool:
        with quietly():
            for place in each_place(places):
                strict_place = {name: strict(value) for name, value in place.items()}
                try:
                    self._call.number(_without_duration(strict_place))
                except (_Touched, Exception):
                    return True
        return False

    def _choices_of_scalars(self) -> list[frozenset[str]]:
        """List the sets of variables to pass as single numbers, the quickest first.

        Integers are always among them, since arrays of integers could wrap.
        """
        template = self._call.template
        numbers = numbers_in(template)
        integers = frozenset(name for name, x in numbers.items() if x.dtype.kind != "f")
        first_half = numbers_in(template[0] if isinstance(template, tuple) else None)
        choices = dict.fromkeys([integers, integers.union(first_half), frozenset(numbers)])
        return [scalars for scalars in choices if self._witnesses.keys() - scalars]

    def _arrays_agree(self, scalars: frozenset[str]) -> bool:
        if len(self._witness_values) <= FEW:
            return False
        with quietly():
            values = self._on_arrays(self._witnesses, scalars)
        return values is not None and bool(agree(values, self._witness_values).all())

    def __call__(self, places: Places) -> Array:
        used = {name: x for name, x in places.items() if name != DURATION or self.uses_duration}
        flat, shape = flattened(used)
        count = math.prod(shape)
        self.require_unchanged(_LEAST_CHECKS + count // _VALUES_PER_CHECK)
        values = None
        if self._scalars is not None and count > 1:
            values = self._on_arrays(flat, self._scalars)
        if values is not None:
            if self._passes_spot_check(flat, values):
                return values.reshape(shape)
            self._scalars = None
        return self._one_by_one(flat).reshape(shape)

    def _passes_spot_check(self, places: Places, values: Array) -> bool:
        skipped = self._next_check % _SPOT_CHECK_PERIOD
        spots = (shares(skipped + _SPOT_CHECKS)[skipped:] * len(values)).astype(np.intp)
        return bool(agree(values[spots], self._one_by_one(taken(places, spots))).all())

    def require_unchanged(self, count: int) -> None:
        """Raise an error unless the next few witnesses have their old values."""
        total = len(self._witness_values)
        if not total:
            return
        turns = self._next_check + np.arange(min(count, total))
        chosen = turns * _stride(total) % total
        self._next_check = (self._next_check + len(chosen)) % total
        places = taken(self._witnesses, chosen)
        expected = self._witness_values[chosen]
        if self._scalars is not None:
            with quietly():
                values = self._on_arrays(places, self._scalars)
            if values is not None and agree(values, expected).all():
                return
        values, _ = values_at(self._at, places)
        if not agree(values, expected).all():
            raise changed_error(self._call.name)
        if len(chosen) > 1:  # the function is the same, so any fault lay with the arrays
            self._scalars = None

    def _one_by_one(self, places: Places) -> Array:
        if self.uses_duration or DURATION not in self._call.variables:
            return one_by_one(self._at, places)
        listed = each_place(places)
        try:
            with np.errstate(all="ignore"):
                return np.array([self._at(_without_duration(place)) for place in listed])
        except _Touched:
            raise ValueError(
                f"{self._call.name} reads the duration only at rare times, which no sample met; "
                "declare those as its time_breaks."
            ) from None

    def _on_arrays(self, places: Places, scalars: frozenset[str]) -> Array | None:
        """Call it on arrays, once for each value of the scalars. Return None if that fails."""
        count = len(next(iter(places.values())))
        groups = np.zeros(count, np.intp)
        if scalars:
            _, groups = np.unique([places[name] for name in scalars], axis=1, return_inverse=True)
        values = np.empty(count)
        for members in runs(groups.ravel()):
            arguments: Place = {
                name: strict(x[members[0]].item() if name in scalars else x[members])
                for name, x in places.items()
            }
            if not self.uses_duration:
                arguments = _without_duration(arguments)
            try:
                with np.errstate(all="ignore"):
                    result = self._call.numbers(arguments)
            except (_Touched, Exception):  # a real fault shows again on single points
                return None
            if result.shape != members.shape:
                return None
            values[members] = result
        return values


def _stride(total: int) -> int:
    """Return a step whose multiples, modulo the total, meet every index and spread out early.

    So it has no factor in common with the total, and is near its golden section.
    """
    stride = total * 5 // 8 + 1
    while math.gcd(stride, total) != 1:
        stride += 1
    return stride
