"""Values from the backward equation: one contract, any policy.

A `BackwardProblem` is a contract and a model, checked once. On a basis it becomes a
`DiscreteProblem`, which hands Thiele's equation to `approximations.solvers.backward`. Reserves keep
the whole solution, as a `ValueFunction`. Moments and sensitivities read it only at the start.
"""
