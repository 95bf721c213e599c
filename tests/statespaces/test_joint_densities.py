"""Densities on products and sums: their projections, errors, checks and draws."""

import numpy as np
import pytest
from scipy import stats

from statespaces import Between, FiniteSpace, Interval, Measure, ProductSpace, SumSpace

SIDE = Interval(0, 1, cells=4)
SQUARE = ProductSpace(SIDE, SIDE)
LABELS = FiniteSpace(["a", "b"])
HALF_LINE = Interval(0, np.inf, cells=8)
WINDOW = Interval(0, np.inf, cells=4, truncate=(0, 4))


def tilted(y):
    return 0.6 * y[1] if y[0] == "a" else 1.4 * (y[1] < 0.5)


def triangle(y):
    return 2.0 * (y[1] < y[0])


def on_a_sum(y):
    if y == "well":
        return 0.25
    return 1.5 * y[0] * y[1] if isinstance(y, tuple) else 0.375


# A space, a density, a set and its probability.
CASES = {
    "labels": (LABELS, lambda y: 0.3 if y == "a" else 0.7, "a", 0.3),
    "label and line": (ProductSpace(LABELS, SIDE), tilted, ("a", Between(0, 0.5)), 0.075),
    "line and integer": (
        ProductSpace(SIDE, FiniteSpace([0, 1, 2])),
        lambda y: (y[1] + 1) * y[0] ** y[1] / 3,
        (Between(0, 0.5), 2),
        1 / 24,
    ),
    "square": (SQUARE, lambda y: y[0] + y[1], (Between(0, 0.5), ...), 0.375),
    "triangle": (SQUARE, triangle, (Between(0, 0.5), ...), 0.25),
    "pole": (SQUARE, lambda y: y[1] / np.sqrt(y[0]), (Between(0, 0.25), ...), 0.5),
    "cube": (
        ProductSpace(SIDE, SIDE, SIDE),
        lambda y: 8 * y[0] * y[1] * y[2],
        (..., Between(0, 0.5), ...),
        0.25,
    ),
    "nested": (
        ProductSpace(SIDE, ProductSpace(LABELS, SIDE)),
        lambda y: 2 * y[0] * tilted(y[1]),
        (Between(0, 0.5), ("a", ...)),
        0.075,
    ),
    "sum": (SumSpace(FiniteSpace(["well"]), SQUARE, SIDE), on_a_sum, SQUARE, 0.375),
    "quadrant": (
        ProductSpace(HALF_LINE, HALF_LINE),
        lambda y: y[0] * np.exp(-y[0] * (1 + y[1])),
        (..., Between(0, 1)),
        0.5,
    ),
    "truncated": (
        ProductSpace(WINDOW, WINDOW),
        lambda y: np.exp(-y[0] - y[1]),
        (Between(0, np.inf), Between(1, np.inf)),
        np.exp(-1),
    ),
    "scales": (
        ProductSpace(Interval(0, 1e-6, cells=2), Interval(1e6, 2e6, cells=2)),
        lambda y: 2e6 * y[0],
        (Between(0, 5e-7), ...),
        0.25,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_projection_and_its_draws_give_a_set_its_probability(case):
    space, density, subset, probability = CASES[case]
    measure = Measure.from_density(space, density)
    assert abs(measure.mass(subset) - probability) <= measure.error + 1e-13
    assert measure.error < {"triangle": 0.3, "pole": 0.4, "quadrant": 0.1}.get(case, 0.04)
    count = {"pole": 40, "quadrant": 200, "truncated": 300}.get(case, 2000)
    draws = space.basis.sample(density, count, np.random.default_rng(1))
    hits = space.subset(subset).indicator(draws).sum()
    assert all(point in space for point in draws)
    assert stats.binomtest(int(hits), count, probability).pvalue > 1e-3


def true_distance(measure, density):
    """Return ∫ |f − Pf| over the square, by the midpoint rule."""
    z = (np.arange(1001) + 0.5) / 1001
    w = (np.arange(1200) + 0.5) / 1200
    first, second = measure.space.factors
    heights = measure.weights.reshape(first.basis.size, -1)
    heights = heights / np.outer(first.volumes(), second.volumes())
    projected = first.shapes(z) @ (second.shapes(w) @ heights.T).T
    return np.abs(projected - density((z[:, None], w))).mean()


@pytest.mark.parametrize("degree", [0, 3])
@pytest.mark.parametrize(
    "density",
    [
        lambda y: 1 + np.cos(2 * np.pi * (y[0] - y[1])),
        triangle,
        lambda y: ((y[0] - 0.5) ** 2 + (y[1] - 0.4) ** 2 < 0.09) / (0.09 * np.pi),
        lambda y: (y[0] > 0.251) * (y[1] > 0.6) / (0.749 * 0.4),
        lambda y: stats.norm.pdf(y[0], 0.3, 0.01) * stats.norm.pdf(y[1], y[0], 0.03),
    ],
)
def test_the_error_of_a_joint_density_is_its_distance_within_a_small_factor(density, degree):
    side = Interval(0, 1, cells=4, degree=degree)
    measure = Measure.from_density(ProductSpace(side, side), density)
    assert 1 <= measure.error / true_distance(measure, density) < 2


def test_the_error_falls_with_the_order_of_the_cells():
    def error(cells):
        side = Interval(0, 1, cells=cells, degree=2)
        space = ProductSpace(side, side)
        return Measure.from_density(space, lambda y: 1 + np.sin(2 * np.pi * (y[0] + y[1]))).error

    assert np.log2(error(8) / error(16)) == pytest.approx(3, abs=0.1)


def test_the_mass_beyond_truncated_factors_is_outside():
    projection = ProductSpace(WINDOW, WINDOW).basis.project(lambda y: np.exp(-y[0] - y[1]))
    assert projection.outside[0] == pytest.approx(1 - np.expm1(-4) ** 2, abs=1e-12)


def test_a_narrow_peak_on_one_of_several_lines_is_found():
    def density(y):
        return 0.5 if y[0] == "a" else 0.5 * stats.laplace.pdf(y[1], 0.3777, 1e-5)

    measure = Measure.from_density(ProductSpace(LABELS, SIDE), density)
    assert measure.mass(("b", ...)) == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize(
    ("space", "density", "message"),
    [
        (ProductSpace(LABELS, SIDE), lambda y: 1, "integrates to 2 over 2 labels × Interval"),
        (SQUARE, lambda y: y[0], "integrates to 0.5"),
        (SQUARE, lambda y: 1.001 * triangle(y), "integrates to 1.001"),
        (ProductSpace(WINDOW, WINDOW), lambda y: np.exp(-y[0] - 2 * y[1]), "integrates to 0.5"),
        (SQUARE, lambda y: 1 + 3 * (y[0] - y[1]), r"is -1.\d+ at \(0.0"),
        (LABELS, lambda y: 2 if y == "a" else -1, "is -1 at 'b'"),
    ],
)
def test_what_is_no_probability_density_is_refused(space, density, message):
    with pytest.raises(ValueError, match=message):
        Measure.from_density(space, density)
