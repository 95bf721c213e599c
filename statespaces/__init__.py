"""Measurable spaces, their sets and their signed measures."""

from statespaces.bases.basis import Basis
from statespaces.bases.densities import Densities, Projection
from statespaces.conformance.laws import ConformanceError
from statespaces.conformance.space import check_space
from statespaces.measure import Measure
from statespaces.points import Points
from statespaces.sets import Between, MeasurableSet
from statespaces.spaces.finite import FiniteSpace
from statespaces.spaces.grid import GridSpace
from statespaces.spaces.interval import Interval
from statespaces.spaces.product import ProductSpace
from statespaces.spaces.space import MeasurableSpace
from statespaces.spaces.sum import SumSpace

__all__ = [
    "Basis",
    "Between",
    "ConformanceError",
    "Densities",
    "FiniteSpace",
    "GridSpace",
    "Interval",
    "MeasurableSet",
    "MeasurableSpace",
    "Measure",
    "Points",
    "ProductSpace",
    "Projection",
    "SumSpace",
    "check_space",
]
