"""Benchmarks of sparsels. README.md lists the commands."""
