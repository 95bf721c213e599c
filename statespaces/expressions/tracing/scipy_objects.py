"""SciPy's splines and distributions, in forms that take stand-ins."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np
from scipy import interpolate, special

from statespaces.expressions.graph.arithmetic import ZERO, divided, minus, plus
from statespaces.expressions.graph.elementary import MAXIMUM, clamped, of, remainder
from statespaces.expressions.graph.node import UNREAD, Node, Operation, apply, constant
from statespaces.expressions.graph.opaque import Monotone, Opaque
from statespaces.expressions.graph.steps import LESS, where
from statespaces.expressions.graph.tables import piecewise
from statespaces.expressions.tracing.functions import each
from statespaces.expressions.tracing.stand_in import StandIn, as_objects, first_stand_in
from statespaces.numerics.arrays import Array
from statespaces.proofs.functions import families

SPLINES = (
    interpolate.PPoly,
    interpolate.BPoly,
    interpolate.BSpline,
    interpolate.UnivariateSpline,
    interpolate.interp1d,
)
# The families whose densities are analytic within their support.
_SMOOTH_FAMILIES = (
    "beta betaprime burr burr12 cauchy chi chi2 erlang expon exponweib f fatiguelife fisk gamma "
    "genexpon gengamma genpareto gompertz gumbel_l gumbel_r halfnorm invgamma invgauss invweibull "
    "logistic lognorm lomax maxwell norm pareto rayleigh t truncexpon truncnorm uniform weibull_min"
)
# What `UnivariateSpline` means by each `ext`, in the terms of `extrapolate`.
_EXTENSIONS = (True, "zero", False, "constant")
_METHODS = ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf")
# The normal distribution has formulas, in z = (x − loc) / scale.
_NORMAL: dict[str, Callable[[StandIn, object], object]] = {
    "pdf": lambda z, scale: np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) / scale,
    "cdf": lambda z, scale: z.like(of(special.ndtr, z.node)),
    "sf": lambda z, scale: z.like(of(special.ndtr, minus(ZERO, z.node))),
}


def traceable(value: object) -> object | None:
    """Return what stands for a spline, a family or a distribution, or None for anything else."""
    if isinstance(value, SPLINES):
        return _Spline(value)
    stats = sys.modules.get("scipy.stats")  # it is slow to import, and loaded if it is in use
    if stats is None:
        return None
    if isinstance(value, stats.rv_continuous):
        return _Distribution(value, None, (), {})
    family = getattr(value, "dist", None) if _is_scipys(value) else None
    if isinstance(family, stats.rv_continuous):
        return _Distribution(family, value, getattr(value, "args", ()), getattr(value, "kwds", {}))
    return None


@final
@dataclass(frozen=True)
class _Spline:
    given: Callable[..., object]

    def __getattr__(self, name: str) -> object:
        return getattr(self.given, name)

    def __call__(self, x: object, *arguments: object, **options: object) -> object:
        if not isinstance(x, StandIn) or arguments or options:
            return self.given(x, *arguments, **options)
        spline = self.given
        if isinstance(spline, interpolate.interp1d):
            knots = tuple(np.union1d(spline.x, _middles_if_nearest(spline)).tolist())
            return x.like(apply(Opaque(spline, "interp1d", knots, is_mutable=True), x.node))
        pieces = _as_pieces(spline)
        if pieces is None or pieces.c.ndim != 2:
            x.run.stop("it calls a spline with several values")
        return x.like(_continued(spline, pieces, x.node))


def _continued(spline: object, pieces: interpolate.PPoly, x: Node) -> Node:
    """Return a spline with what it does beyond its knots."""
    # A B-spline of degree k has k knots on each side that lie outside its base interval.
    padding = spline.k if isinstance(spline, interpolate.BSpline) else 0
    first = constant(pieces.x[padding])
    last = constant(pieces.x[-1 - padding])
    is_used = np.diff(pieces.x) > 0
    is_used[:padding] = False
    is_used[len(is_used) - padding :] = False
    at = partial(piecewise, np.asarray(pieces.c[:, is_used], float), pieces.x[:-1][is_used])
    mode = getattr(spline, "extrapolate", _EXTENSIONS[getattr(spline, "ext", 0)])
    if mode == "periodic":
        return at(plus(first, remainder(minus(x, first), minus(last, first))))
    if mode == "constant":
        return at(clamped(x, first, last))
    if mode == "zero" or not mode:
        is_outside = apply(MAXIMUM, apply(LESS, x, first), apply(LESS, last, x))
        return where(is_outside, ZERO if mode else UNREAD, at(x))
    return at(x)


def _middles_if_nearest(spline: interpolate.interp1d) -> Array:
    """Return the middles between knots at which an interpolant jumps."""
    middles = (spline.x[1:] + spline.x[:-1]) / 2
    step = 1e-9 * np.diff(spline.x)
    before = spline(middles - step)
    after = spline(middles + step)
    return np.asarray(middles[np.abs(after - before) > 0.5 * np.abs(np.diff(spline.y))])


def _as_pieces(spline: object) -> interpolate.PPoly | None:
    if isinstance(spline, interpolate.UnivariateSpline):
        # With m distinct knots, a spline of degree k has m + k − 1 coefficients.
        coefficients = spline.get_coeffs()
        degree = len(coefficients) - len(spline.get_knots()) + 1
        knots = np.pad(spline.get_knots(), degree, "edge")
        spline = interpolate.BSpline(knots, coefficients, degree)
    if isinstance(spline, interpolate.BSpline):
        return interpolate.PPoly.from_spline((spline.t, spline.c, spline.k))
    if isinstance(spline, interpolate.BPoly):
        return interpolate.PPoly.from_bernstein_basis(spline)
    return spline if isinstance(spline, interpolate.PPoly) else None


@final
@dataclass(frozen=True)
class _Distribution:
    """A continuous family, or one of its members, whose parameters may be stand-ins."""

    family: object
    frozen: object | None
    arguments: Sequence[object]
    options: Mapping[str, object]

    def __call__(self, *arguments: object, **options: object) -> _Distribution:
        return _Distribution(self.family, None, arguments, options)

    def __getattr__(self, name: str) -> object:
        if name in _METHODS:
            return partial(self._method, name)
        if self.frozen is None and (self.arguments or self.options) and callable(self.family):
            return getattr(self.family(*self.arguments, **self.options), name)
        return getattr(self.frozen or self.family, name)

    def _method(self, name: str, x: object, *arguments: object, **options: object) -> object:
        arguments = (*self.arguments, *arguments)
        options = {**self.options, **options}
        guide = first_stand_in([x, *arguments, *options.values()])
        if guide is None:
            return getattr(self.family, name)(x, *arguments, **options)
        if any(as_objects(value).ndim for value in (x, *arguments, *options.values())):
            return self._entry_by_entry(name, x, arguments, options)
        given = parameters_of(self.family, arguments, options)
        point = guide.value_of(x).node
        parameters = [guide.value_of(parameter).node for parameter in given]
        if type(self.family).__name__ == "norm_gen" and name in _NORMAL:
            return _NORMAL[name](guide.like(_standardized(point, parameters)), given[-1])
        return guide.like(apply(_Method(self.family, name), point, *parameters))

    def _entry_by_entry(
        self, name: str, x: object, arguments: Sequence[object], options: Mapping[str, object]
    ) -> object:
        single = _Distribution(self.family, None, (), {})
        count = 1 + len(arguments)

        def one(*numbers: object) -> object:
            named = dict(zip(options, numbers[count:], strict=True))
            return single._method(name, *numbers[:count], **named)

        return each(one, x, *arguments, *options.values())


def parameters_of(
    family: object, arguments: Sequence[object], options: Mapping[str, object]
) -> list[object]:
    """List the shapes, the loc and the scale, however they were given."""
    shapes = (getattr(family, "shapes", None) or "").replace(",", " ").split()
    names = [*shapes, "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, arguments, strict=False)), **options}
    return [given.get(name) for name in names]


def _standardized(x: Node, parameters: Sequence[Node]) -> Node:
    *_, loc, scale = parameters
    return divided(minus(x, loc), scale)


def _is_scipys(value: object) -> bool:
    return type(value).__module__.startswith("scipy")


def sampling_reason_for(family: object) -> str | None:
    """Say why a family must be sampled, unless it is one of SciPy's that are known to be smooth."""
    name = getattr(family, "name", None) or type(family).__name__
    if _is_scipys(family) and name in _SMOOTH_FAMILIES.split():
        return None
    return f"it uses the distribution {name}, whose breaks are not known"


@final
@dataclass(frozen=True)
class _Method(Operation):
    """A method of a continuous family, of the arguments x, its shapes, loc and scale."""

    family: object
    name: str
    is_opaque = True

    @property
    def sampling_reason(self) -> str | None:
        return sampling_reason_for(self.family)

    @property
    def may_change(self) -> bool:
        return not _is_scipys(self.family)

    def __call__(self, *values: Array) -> Array:
        return np.asarray(self._method(self.name)(*values), dtype=float)

    def _method(self, name: str) -> Callable[..., object]:
        method: Callable[..., object] = getattr(self.family, name)
        return method

    def formula(self, node: Node) -> Node | None:
        family = families.name_of(self.family)
        if family is None:
            return None
        value = families.formula(family, self.name.removeprefix("log"), *node.arguments)
        return of(np.log, value) if value and self.name.startswith("log") else value

    def centres(self, node: Node) -> Sequence[Node]:
        """The median, where that is quick to find."""
        x, *parameters = node.arguments
        shapes = [shape.value for shape in parameters[:-2]]
        is_known = None not in shapes and self.sampling_reason is None
        median = np.asarray(self._method("ppf")(0.5, *shapes) if is_known else 0.0, dtype=float)
        return [minus(_standardized(x, parameters), constant(float(median)))]

    def companions(self, node: Node) -> Sequence[Node]:
        """It breaks at the ends of the support, and peaks where the mass is concentrated."""
        x, *parameters = node.arguments
        z = _standardized(x, parameters)
        shapes = tuple(shape.value for shape in parameters[:-2] if shape.value is not None)
        if len(shapes) < len(parameters) - 2:  # most supports end at z = 0 or z = 1
            return [apply(Opaque(np.positive, "a distribution whose shape varies", (0.0, 1.0)), z)]
        ends = np.array(self._method("support")(*shapes), dtype=float)
        steps = [apply(LESS, z, constant(end)) for end in ends[np.isfinite(ends)].tolist()]
        return [*steps, apply(Monotone(self._method("cdf"), shapes), z)]
