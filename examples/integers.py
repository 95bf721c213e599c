"""A state space of your own with no grid: the integers, under a walk that tires of waiting."""

from approximations import solve
from kernels import Intensity, Jump, Kernel, check_kernel
from statespaces import MeasurableSpace, Measure, check_space


class Integers(MeasurableSpace[int]):
    def __contains__(self, point):
        return isinstance(point, int)


class Walk(Kernel[int, int]):
    def at(self, point):
        return Measure.from_masses(self.target, {point + 1: 0.7, point - 1: 0.3})


integers = Integers()
walk = Walk(integers)
check_space(integers, points=[0, -3])
check_kernel(walk, points=[0, -3])

law = solve(Intensity(integers, [Jump(lambda t, u: 2 * u, walk)]), 0, span=(0, 4))
print(f"P(Z < 0) = {law.probability(4, lambda x: x < 0):.6f}")
print(f"E[Z] = {law.expect(4, lambda x, u: x):.6f}", law.error(4))
