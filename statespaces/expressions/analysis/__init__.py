"""What a graph tells about its function.

`ranges`, `derivatives` and `continuity` prove bounds, and use no margins. `breaks` finds where
steps change, `peaks` finds narrow smooth features, and `outline` gathers both for a solver. `ties`
and `origin` rewrite a graph so that rounding does no harm at a date, or just after the start.
"""
