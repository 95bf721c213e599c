import numpy as np
import pytest

from statespaces import (
    Between,
    ConformanceError,
    FiniteSpace,
    Interval,
    ProductSpace,
    SumSpace,
    check_space,
)
from tests.models import Circle, Integers

LETTERS, UNIT = FiniteSpace("ab"), Interval(0, 1, cells=3, degree=2)


@pytest.mark.parametrize(
    ("space", "points", "sets"),
    [
        (LETTERS, [], ["a"]),
        *((Interval(0, 2, cells=3, degree=d), [0.0, 2.0], [Between(0.1, 0.9)]) for d in range(4)),
        (Interval(0, np.inf, cells=4), [7.0], [Between(0.1, 0.9)]),
        (Interval(-np.inf, np.inf, cells=4, truncate=(-1, 2)), [7.0], [Between(0.1, 9)]),
        (ProductSpace(LETTERS, UNIT, UNIT), [("a", 0.3, 1.0)], [("a", Between(0, 0.4), ...)]),
        (SumSpace(LETTERS, UNIT), [0.3], [{"a", Between(0, 0.4)}, UNIT]),
        (ProductSpace(Integers(), UNIT), [(3, 0.5)], [(Between(0, 5), ...)]),
        (Integers(), [0, 5], [Between(0, 2)]),
        (Circle(5), [0.0], [Between(1, 2)]),
    ],
    ids=lambda own: repr(own) if hasattr(own, "subset") else "",
)
def test_every_space_conforms(space, points, sets):
    check_space(space, points, sets)


class WrongVolumes(Circle):
    def volumes(self):
        return np.ones(self.count)


class WrongMasses(Circle):
    def masses(self, subset):
        return super().masses(subset)[::-1]


class ShiftedShapes(Circle):
    def shapes(self, points):
        return super().shapes(np.asarray(points) + 0.1)


class Everything(Integers):
    def __contains__(self, point):
        return True


@pytest.mark.parametrize(
    ("space", "law"),
    [
        (WrongVolumes(5), "volumes are the shapes' integrals"),
        (WrongMasses(5), r"1_A dφ' fails for the set Between\(1, 2"),
        (ShiftedShapes(5), "shapes interpolate"),
        (Everything(), "foreign objects"),
    ],
)
def test_planted_faults_are_caught(space, law):
    with pytest.raises(ConformanceError, match=law):
        check_space(space, points=[1.0], sets=[Between(1, 2)])
