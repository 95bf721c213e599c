"""Proved bounds on the distance of a law from the true one. docs/proofs.md has the argument.

Each module imports only from those above it:

    model        the problem in exact terms
    plane        the patches of a mesh, in rational numbers
    fitting      polynomials on them for masses and flows, found in plain floats
    residual     what those leave of the equation; `misfit` and `defects` add the model's part
    certificate  all of that, with the bound that it proves; `witness` gets one for a solution
    snapshot     a law at one time
    certified    the bound and the answers of a law, which `certify` hands to users
"""
