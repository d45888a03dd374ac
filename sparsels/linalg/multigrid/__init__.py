"""Algebraic multigrid: a hierarchy of coarser matrices, and cycles over it."""
