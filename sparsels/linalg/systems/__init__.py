"""Solvers for the saddle-point system of `base`: a file for each way to solve it."""
