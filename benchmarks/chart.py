"""Draw the ratios of a race from its JSON file."""

import argparse
import json
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.report import leading_peer, outcome, ratio, ratio_text

_MET, _MISSED, _INK = "#2a7ab0", "#d9822b", "#333333"


def draw(record):
    rows = [row for row in record["rows"] if ratio(row)]
    if not rows:
        raise SystemExit("no workload in this file has both a time for sparsels and one for a peer")
    figure = Figure(figsize=(9, 1.5 + 0.42 * len(rows)), layout="constrained")
    axes = figure.subplots()
    gains, targets = [ratio(row) for row in rows], [row["target"] or 1 for row in rows]
    for place, (gain, target, row) in enumerate(zip(gains, targets, rows, strict=True)):
        axes.barh(place, gain - 1, left=1, height=0.62, color=_MET if gain >= target else _MISSED)
        if row["target"]:
            axes.plot([target] * 2, [place - 0.42, place + 0.42], color=_INK, linewidth=1.5)
        peer = leading_peer(row)[0]
        label = f"{ratio_text(row)}x  ({row['sparsels']['seconds']:.2g} s; {peer['name']} {outcome(peer)})"
        axes.text(1.06 * max(gain, target), place, label, va="center", fontsize=9, color=_INK)
    ticks = [tick for tick in (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500) if tick <= 2 * max(gains + targets)]
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xlim(min(1, 0.9 * min(gains)), 2 * max(gains + targets) ** 1.4)
    axes.minorticks_off()
    axes.set_yticks(range(len(rows)), [row["workload"] for row in rows])
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel("times faster than the fastest peer (a line marks the target; orange misses it)")
    machine = record["machine"]
    axes.set_title(f"Time to a relative error of 1e-6, on {machine['cores']} cores of {machine['processor']}")
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chart", description=__doc__)
    parser.add_argument("json", type=Path)
    parser.add_argument("png")
    options = parser.parse_args(arguments)
    draw(json.loads(options.json.read_text())).savefig(options.png, dpi=110)


if __name__ == "__main__":
    main()
