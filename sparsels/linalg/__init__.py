"""Products, compiled kernels, factorisations and the linear systems that methods solve."""
