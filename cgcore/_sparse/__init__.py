"""`precond="sparse"`: a Hessian that is measured by gradients, and factored by SciPy."""
