"""Proved bounds on the distance of a law from the true one. docs/proofs.md has the argument.

plane        the patches of a mesh, in rational numbers
fitting      polynomials on them for masses and flows, found in plain floats
residual     what those leave of the forward equation
certificate  all of that, with the bound that it proves
snapshot     a law at one time, from which queries are answered
certify      the law that users get
"""
