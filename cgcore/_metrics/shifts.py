"""How a Hessian is made positive definite, whether it is dense or sparse."""

# Multiples of a row's sum in the units of the diagonal, so that the last makes any matrix dominant. The least
# that works is taken so many times, lest the result be nearly singular.
SHIFTS, MARGIN = (1e-13, 1e-9, 1e-6, 1e-4, 1e-2, 0.1, 1.01), 3
# A variable with no curvature of its own gets this share of the largest.
FOR_NONE = 1e-6
