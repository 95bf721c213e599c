"""Calling a function that could not be read.

Scalar code can run on arrays and mean something else, as `np.all([t > 1, t < 2])` does. So a black
box gets arrays only after they have given the values of single points all over its domain. Some of
those places are tried again at every call, which also shows if the function has changed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NoReturn, final

import numpy as np

from statespaces.expressions.call import (
    Call,
    Places,
    agree,
    each_place,
    flattened,
    numbers_in,
    taken,
)
from statespaces.expressions.domain import shares
from statespaces.expressions.graph.node import DURATION
from statespaces.expressions.single_points import corrected, quietly, strict
from statespaces.numerics.arrays import Array, Mask, runs

# Up to so many values are always computed one at a time.
FEW = 16
# A call checks so many witnesses, and one more for each few of its values.
_LEAST_CHECKS = 4
_VALUES_PER_CHECK = 16
_NEW_CHECKS = 2

_OnePlace = Callable[[Mapping[str, object]], float]


class _Touched(BaseException):
    pass


@final
class _Untouchable:
    """Takes the place of the duration, to show whether a function does anything with it."""

    def __getattr__(self, name: str) -> NoReturn:
        raise _Touched


def _touch(*_: object) -> NoReturn:
    raise _Touched


_BINARY = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "divmod")
_OTHER = "lt le gt ge eq ne neg pos abs bool hash float int index round len getitem repr format"
for _name in (*_BINARY, *(f"r{name}" for name in _BINARY), *_OTHER.split(), "array_ufunc"):
    setattr(_Untouchable, f"__{_name}__", _touch)


def values_at(at: _OnePlace, places: Places) -> tuple[Array, Mask]:
    """Call a function at each of some flat places. Tell too where it gave a value."""
    entries = each_place(places)
    values = np.full(len(entries), np.nan)
    answered = np.ones(len(entries), dtype=bool)
    with quietly():
        for index, entry in enumerate(entries):
            try:
                values[index] = at(entry)
            except Exception:  # it shows again if a solver comes here
                answered[index] = False
    return values, answered


def changed(name: str) -> ValueError:
    return ValueError(
        f"{name} has changed since it was read, and it could not be recorded; "
        "solve again, or bind its parameters, as in lambda t, u, k=k: ...."
    )


def one_by_one(at: _OnePlace, places: Places) -> Array:
    flat, shape = flattened(places)
    with np.errstate(all="ignore"):
        return np.array([at(entry) for entry in each_place(flat)]).reshape(shape)


@final
class BlackBox:
    """A function, with its `values` at some `places` at the time when it was read."""

    def __init__(self, call: Call, places: Places, values: Array) -> None:
        self.uses_duration = DURATION in call.variables
        self._call = call
        self._one: _OnePlace = call.at
        self._witnesses = places
        self._values = values
        self._checked = 0
        self._singly: frozenset[str] | None = None  # which variables are not passed as arrays
        self.is_surveyed = False

    @property
    def takes_arrays(self) -> bool:
        return self._singly is not None

    def survey(self, places: Places) -> None:
        """Learn from places all over the domain how it may be called."""
        self.require_unchanged(len(self._values))
        self.is_surveyed = True
        self.uses_duration = DURATION in places and self._touches_duration(places)
        (values, answered), is_corrected = corrected(partial(values_at, self._call.at, places))
        self._one = self._call.at if is_corrected else self._call.quickly
        self._witnesses = taken(places, answered)
        self._values = values[answered]
        self._singly = next((way for way in self._ways() if self._works(way)), None)

    def _touches_duration(self, places: Places) -> bool:
        with quietly():
            for entry in each_place(places):
                try:
                    own = {name: strict(value) for name, value in entry.items()}
                    self._call.number(self._call.of(self._call.function, self._masked(own)), entry)
                except (_Touched, Exception):
                    return True
        return False

    def _masked(self, values: Mapping[str, object]) -> dict[str, object]:
        return {**values, DURATION: _Untouchable()}

    def _ways(self) -> list[frozenset[str]]:
        """List the sets of variables to pass one at a time. Arrays of integers could wrap."""
        template = self._call.template
        numbers = numbers_in(template)
        integers = frozenset(name for name, x in numbers.items() if x.dtype.kind != "f")
        source = numbers_in(template[0] if isinstance(template, tuple) else None)
        ways = [integers, integers.union(source), frozenset(numbers)]
        return [way for way in dict.fromkeys(ways) if self._witnesses.keys() - way]

    def _works(self, way: frozenset[str]) -> bool:
        with quietly():
            values = self._on_arrays(self._witnesses, way) if len(self._values) > FEW else None
        return values is not None and bool(agree(values, self._values).all())

    def __call__(self, places: Places) -> Array:
        own = {name: x for name, x in places.items() if name != DURATION or self.uses_duration}
        flat, shape = flattened(own)
        count = math.prod(shape)
        self.require_unchanged(_LEAST_CHECKS + count // _VALUES_PER_CHECK)
        values = None
        if self._singly is not None and count > 1:
            values = self._on_arrays(flat, self._singly)
        if values is not None:
            new = (shares(self._checked % 97 + _NEW_CHECKS)[-_NEW_CHECKS:] * count).astype(np.intp)
            if agree(values[new], self._at(taken(flat, new))).all():
                return values.reshape(shape)
            self._singly = None
        return self._at(flat).reshape(shape)

    def require_unchanged(self, count: int) -> None:
        total = len(self._values)
        if not total:
            return
        # A stride with no factor in common with the total meets every witness in turn.
        stride = next(
            step for step in range(total * 5 // 8 + 1, 2 * total + 2) if math.gcd(step, total) == 1
        )
        chosen = (self._checked + np.arange(min(count, total))) * stride % total
        self._checked = (self._checked + len(chosen)) % total
        places, before = taken(self._witnesses, chosen), self._values[chosen]
        with quietly():
            now = None if self._singly is None else self._on_arrays(places, self._singly)
        if now is not None and agree(now, before).all():
            return
        if not agree(values_at(self._one, places)[0], before).all():
            raise changed(self._call.name)
        if len(chosen) > 1:
            self._singly = None

    def _at(self, places: Places) -> Array:
        """Compute the values one at a time."""
        if self.uses_duration or DURATION not in self._call.variables:
            return one_by_one(self._one, places)
        entries = each_place(places)
        try:
            with np.errstate(all="ignore"):
                return np.array([self._one(self._masked(entry)) for entry in entries])
        except _Touched:
            raise ValueError(
                f"{self._call.name} reads the duration only at rare times, which no sample met; "
                "declare those as its time_breaks."
            ) from None

    def _on_arrays(self, places: Places, singly: frozenset[str]) -> Array | None:
        """Return the values from calls on arrays, or None if the function cannot give them."""
        count = len(next(iter(places.values())))
        keys = np.zeros(count, np.intp)
        if singly:
            keys = np.unique([places[name] for name in singly], axis=1, return_inverse=True)[1]
        values = np.empty(count)
        for run in runs(keys.ravel()):
            own = {
                k: strict(x[run[0]].item() if k in singly else x[run]) for k, x in places.items()
            }
            try:
                with np.errstate(all="ignore"):
                    given = own if self.uses_duration else self._masked(own)
                    result = self._call.numbers(self._call.of(self._call.function, given))
            except (_Touched, Exception):  # a real fault shows again on single points
                return None
            if result.shape != run.shape:
                return None
            values[run] = result
        return values
