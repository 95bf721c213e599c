"""A function's graph in exact arithmetic, on boxes.

`normal_form` leaves only steps, choices and the analytic operations of `rules`. On each box,
`branches` decides the steps, `discs` shows how near the chosen branch is to a polynomial, and
`poles` bounds the mean of a function that has no supremum.
"""
