"""Benchmarks of sparsels. README.md lists the commands."""

import os

# Timings are of compiled kernels, so a warm-up run must wait for the compiler.
os.environ["SPARSELS_WAIT_FOR_COMPILER"] = "1"
