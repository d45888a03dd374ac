"""The options that the benchmark commands share."""

import argparse
import os

from benchmarks.cases import CASES, GROUPS, expand


def new_parser(module, description, workloads=None):
    """A parser with --json and --seed; given default `workloads`, also with names and --scale."""
    parser = argparse.ArgumentParser(prog=f"python -m {module}", description=description)
    parser.add_argument("--json", metavar="FILE", help="also write the figures here")
    parser.add_argument("--seed", type=int, default=0)
    if workloads is not None:
        names = f"any of {', '.join([*CASES, *GROUPS])}; by default {', '.join(workloads)}"
        parser.add_argument("workloads", nargs="*", default=workloads, metavar="WORKLOAD", help=names)
        parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of unknowns")
        parser.add_argument("--data", metavar="FOLDER", help="holds the measured data; by default $SPARSELS_DATA")
    return parser


def parse(parser, arguments):
    """The options, with groups of workloads expanded."""
    options = parser.parse_args(arguments)
    if hasattr(options, "workloads"):
        if options.data:
            os.environ["SPARSELS_DATA"] = str(options.data)
        options.workloads = expand(options.workloads)
        if unknown := [name for name in options.workloads if name not in CASES]:
            parser.error(f"no workload is called {unknown[0]}")
    return options
