"""The backward (Thiele) equation, solved to a tolerance for every time, state and duration.

Along a sojourn the time t and the duration u grow together, and V(t, ·, u) obeys an ordinary
differential equation. Sojourns are coupled only through the *entry values* V(t, ·, 0), on which a
reset lands. The solver marches back from the horizon in slabs of time. On each it finds the entry
values, integrates along the sojourns by collocation, and bounds the error by the residual.

In the order of reading:

    equation        what is solved
    region          where, and the lines along which the data break
    slab            a step of the march, cut into strips and patches
    profile         the values at one time, which one slab hands to the next
    sweep           one linear equation on a slab
    slab_solution   all rows of the equation on a slab
    time_error      what the polynomials in time and duration cost
    space_error     what the basis costs
    partition       the edges of the strips, and how breaks propagate along them
    layout          where a slab is cut
    refinement      how a layout that failed is changed
    budget          how the tolerance is shared among the slabs
    step_control    how wide the next slab is
    march           the loop over the slabs
    dense_output    reading the result anywhere
"""
