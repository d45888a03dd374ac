"""Tables in Markdown, and the JSON files behind them."""

import json
import math
import platform
import statistics
import sys
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil

_PACKAGES = ("sparsels", "numpy", "scipy", "numba", "scikit-sparse", "piqp", "clarabel", "osqp", "galahad-optrove")


def print_table(header, rows):
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("|", " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)), "|")
    print(flush=True)


def save(path, rows):
    """Write the rows, with the command and the machine, if a path was given."""
    if path is not None:
        record = {"arguments": sys.argv[1:], "machine": machine(), "rows": rows}
        Path(path).write_text(json.dumps(_finite(record), indent=1, allow_nan=False))


def machine():
    processor, cpuinfo = platform.processor(), Path("/proc/cpuinfo")
    if cpuinfo.exists() and "model name" in (text := cpuinfo.read_text()):
        processor = text.split("model name")[1].splitlines()[0].strip("\t: ")
    return {
        "processor": processor,
        "cores": psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "python": platform.python_version(),
        **{package: _version(package) for package in _PACKAGES},
    }


def megabytes(size):
    return "" if size is None else f"{size / 1e6:.0f}"


def fastest(entries):
    """The quickest of the entries that count, if any does."""
    return min((entry for entry in entries if entry["counts"]), key=lambda entry: entry["seconds"], default=None)


def leading_peer(row):
    """(the peer that sets the ratio, its seconds, whether it would have taken longer); None if there is none.

    Where no peer counts, the one that was ended soonest, or that stopped soonest short of the accuracy, stands in.
    """
    peers = row.get("peers", [])
    if peer := fastest(peers):
        return peer, peer["seconds"], False
    timed = [(peer, seconds, True) for peer in peers if (seconds := peer.get("over") or peer.get("seconds"))]
    return min(timed, key=lambda found: found[1], default=None)


def ratio(row):
    """The leading peer's time over that of sparsels; None unless sparsels counts and a peer ran."""
    leader = leading_peer(row)
    return leader[1] / row["sparsels"]["seconds"] if leader and row["sparsels"]["counts"] else None


def ratio_text(row):
    gain = ratio(row)
    return "" if gain is None else f"{'over ' if leading_peer(row)[2] else ''}{gain:.1f}"


def outcome(entry):
    if entry["failure"]:
        return entry["failure"]
    miss = "" if entry["counts"] else f" (error {entry['error']:.0e}, violation {entry['violation']:.0e})"
    return f"{entry['seconds']:.3g} s{miss}"


def log_entry(workload, entry):
    tolerance = "" if entry["tolerance"] is None else f" at {entry['tolerance']:.0e}"
    error = f", error {entry['error']:.1e}" if entry["counts"] else ""
    print(f"{workload}: {entry['name']}{tolerance}: {outcome(entry)}{error}", file=sys.stderr, flush=True)


def print_race(rows):
    """The tables of a race. Returns what is wrong with the answers of sparsels; a missed ratio is no fault."""
    run = [row for row in rows if "sparsels" in row]
    header = ["Workload", "sparsels", "MB", "MB if no factor", "Error", "Route", "Fastest peer", "Peer MB"]
    print_table([*header, "Ratio", "Target", "Other peers"], map(_race_cells, run))
    if ratios := [value for value in map(ratio, run) if value]:
        over = "over " if any(ratio_text(row).startswith("over") for row in run) else ""
        print(f"Geometric mean of {len(ratios)} ratios: {over}{statistics.geometric_mean(ratios):.1f}\n")
    if forced := [row for row in run if row["forced"]]:
        header = ["Workload", "auto", *(entry["name"] for entry in forced[0]["forced"]), "auto / best"]
        print_table(header, map(_forced_cells, forced))
    return [f"{row['workload']}: {fault}" for row in rows for fault in _faults(row)]


def _race_cells(row):
    ours, gain, target = row["sparsels"], ratio(row), row["target"]
    peer, _, is_floor = leading_peer(row) or (None, None, False)
    verdict = "" if gain is None or target is None else " met" if gain >= target else " open" if is_floor else " MISSED"
    return [
        row["workload"],
        outcome(ours),
        megabytes(ours["memory"]),
        megabytes(row.get("memory_allowed")),
        f"{ours['error']:.0e}" if "error" in ours else "",
        ours["details"].get("route", ""),
        f"{peer['name']} {outcome(peer)}" if peer else "",
        ("over " if peer.get("over") else "") + megabytes(peer["memory"]) if peer else "",
        ratio_text(row),
        f"{target:g}{verdict}" if target else "",
        "; ".join(f"{entry['name']} {outcome(entry)}" for entry in row["peers"] if entry is not peer),
    ]


def _forced_cells(row):
    ours, best = row["sparsels"], fastest(row["forced"])
    share = f"{ours['seconds'] / best['seconds']:.2f}" if best and ours["counts"] else ""
    cells = ["refused" if "InvalidProblem" in outcome(entry) else outcome(entry) for entry in row["forced"]]
    return [row["workload"], outcome(ours), *cells, share]


def _faults(row):
    if row["reference"]["failure"]:
        yield f"the reference solve failed: {row['reference']['failure']}"
        return
    if not row["reference"]["proven"]:
        yield "the bracket of the reference optimum is too wide"
    if not row["sparsels"]["counts"] or row["sparsels"]["details"]["status"] != "optimal":
        yield f"sparsels ended {row['sparsels']['details'].get('status', 'early')}: {outcome(row['sparsels'])}"
    for entry in (row["sparsels"], *row["forced"], *row["peers"]):
        if entry.get("refutes_bound"):
            yield f"FALSE BOUND: {entry['name']} found the objective {entry['objective']!r}"


def _version(package):
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def _finite(value):
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
