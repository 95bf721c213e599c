"""Every safety factor of the library, each with its reason.

A margin stands in for something that is not known: what a function does between its samples, or
how far a quadrature rule is off. So a bound that uses one is "computed" at best, never "proved".
Thresholds that only steer the work, such as when to split a cell, stay beside their code.
"""
