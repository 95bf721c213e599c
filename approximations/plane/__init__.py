"""The plane of time and duration: where functions break in it, and meshes that follow them.

From the ground up:

- `span` and `breaks` hold the part of the plane that is needed, and the lines in it.
- `outlines` searches for the breaks of functions in an `extent`. For a function that cannot be read
  that takes a `scan`, which tests `roughness` along `segments`.
- `mesh` covers the plane with `patches` that no break crosses, and `refinement` splits them.
- `slivers` counts what a mesh cannot see, of which the mass of `poles` is part.
- `supremum` samples how large a function is, and `envelope` makes bounds of that.
"""
