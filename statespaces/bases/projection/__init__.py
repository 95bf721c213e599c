"""A user's density on any basis: its weights, its distance from them, and draws from it.

Each module imports only from those above it:

    components  the form multiplied out, which says what measure a density refers to
    family      the density from each of some sources, and its values
    slices      some coordinates held fixed, so that a grid's own methods serve
    rules       fixed rules from finer grids
    joint       products of those rules, for several continuous coordinates
    weights     the projection, and the check of the mass
    draws       exact draws
"""
