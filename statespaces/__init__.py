"""Measurable spaces, their sets and their signed measures."""

from statespaces.conformance import ConformanceError, check_space
from statespaces.finite import FiniteSpace
from statespaces.grid import GridSpace
from statespaces.interval import Interval
from statespaces.measure import Measure
from statespaces.points import Points
from statespaces.product import ProductSpace
from statespaces.sets import Between, MeasurableSet
from statespaces.space import MeasurableSpace
from statespaces.sum import SumSpace

__all__ = [
    "Between",
    "ConformanceError",
    "FiniteSpace",
    "GridSpace",
    "Interval",
    "MeasurableSet",
    "MeasurableSpace",
    "Measure",
    "Points",
    "ProductSpace",
    "SumSpace",
    "check_space",
]
