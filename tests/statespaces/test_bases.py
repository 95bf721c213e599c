"""A basis is a formula over axes: its order, and its operations however the formula nests."""

import itertools

import numpy as np
import pytest

from statespaces import Between, FiniteSpace, Interval, Measure, ProductSpace, SumSpace, check_space
from statespaces.bases.probes import probes_of
from statespaces.numerics.matrices import apply
from tests.models import Integers

LETTERS = FiniteSpace("ab")
UNIT = Interval(0, 1, cells=2, degree=1)
HEALTH = SumSpace(FiniteSpace(["dead"]), UNIT)
NESTED = {
    "a sum in a product": (ProductSpace(LETTERS, HEALTH), ("a", 0.3), ("b", Between(0, 0.4))),
    "two sums in a product": (ProductSpace(HEALTH, HEALTH), (0.3, "dead"), (UNIT, Between(0, 0.4))),
    "a product in a sum": (
        SumSpace(LETTERS, ProductSpace(LETTERS, UNIT)),
        ("a", 0.3),
        ("b", Between(0, 0.4)),
    ),
    "three levels": (
        ProductSpace(LETTERS, SumSpace(HEALTH, ProductSpace(UNIT, LETTERS)), Integers()),
        ("a", (0.3, "b"), 4),
        (..., (Between(0, 0.4), "a"), ...),
    ),
}


def listed(space):
    """List the nodes by the definitions: tuples with the last changing fastest, parts in turn."""
    if isinstance(space, ProductSpace):
        return list(itertools.product(*map(listed, space.factors)))
    if isinstance(space, SumSpace):
        return [node for part in space.parts for node in listed(part)]
    return list(space.basis.nodes)


def total(point):
    if isinstance(point, tuple):
        return sum(map(total, point))
    return len(point) if isinstance(point, str) else point


@pytest.mark.parametrize("name", NESTED)
def test_a_nested_space_keeps_its_order_and_conforms(name):
    space, point, subset = NESTED[name]
    assert list(space.basis.nodes) == listed(space)
    check_space(space, [point], [subset])


@pytest.mark.parametrize("name", NESTED)
def test_the_probes_of_a_nested_space_interpolate_a_linear_function(name):
    space, point, _ = NESTED[name]
    basis = space.basis.with_atoms([point])
    at_nodes = np.array([total(node) for node in basis.nodes], dtype=float)
    probes = probes_of(basis)
    assert probes
    for points, interpolation in probes:
        assert apply(interpolation, at_nodes) == pytest.approx([total(x) for x in points])


def test_atoms_follow_the_cells_in_the_order_in_which_they_came():
    measure = Measure.from_masses(ProductSpace(LETTERS, HEALTH), {("b", 0.7): 1, ("a", 0.2): 2})
    assert measure.weights.reshape(2, -1).tolist() == [[0] * 6 + [2], [0] * 5 + [1, 0]]


def test_a_sign_change_is_found_in_a_part_of_a_factor():
    slope = Measure.from_density(UNIT, lambda x: 2 * x) - Measure.from_density(UNIT, lambda x: 1.0)
    tilted = slope + 0.2 * Measure.from_density(UNIT, lambda x: 1.0)  # 2x − 0.8
    measure = ProductSpace(LETTERS, HEALTH).tensor(Measure.dirac(LETTERS, "b"), tilted)
    assert measure.total_variation() == pytest.approx(0.16 + 0.36)


def test_bases_of_different_spaces_do_not_combine():
    for other in (UNIT, HEALTH, ProductSpace(LETTERS)):
        with pytest.raises(ValueError, match="different spaces"):
            LETTERS.basis.join(other.basis)
