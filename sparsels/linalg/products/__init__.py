"""Compiled, threaded products with large sparse matrices."""
