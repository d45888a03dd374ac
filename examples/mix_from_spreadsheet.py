"""Blend the flours in stock to meet a specification. The sheets list things in different orders; names match them.

python examples/mix_from_spreadsheet.py [mix_from_spreadsheet.png]
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import sparsels

sheets = pd.read_excel(Path(__file__).with_name("flours.xlsx"), sheet_name=None, index_col=0)
contents, wanted, stock = sheets["contents"], sheets["specification"], sheets["stock"]["largest share"]

result = sparsels.lsq(
    contents,
    wanted["target"],
    weights=wanted["tolerance"] ** -2,
    bounds=(0, stock),
    A_eq=pd.DataFrame(1, index=["whole"], columns=contents.columns),
    b_eq=[1],
)
shares = result.to_pandas()
print(result.status, shares.round(3).to_string(), sep="\n")

left, right = Figure(figsize=(9, 3), layout="constrained").subplots(1, 2)
left.barh(shares.index, stock[shares.index], color="lightgrey", label="in stock")
left.barh(shares.index, shares, height=0.5, label="used")
left.set_xlabel("share of the blend")
left.legend(frameon=False)
miss = (contents @ shares - wanted["target"]) / wanted["tolerance"]
right.axvspan(-1, 1, color="lightgrey")
right.barh(miss.index, miss, height=0.5)
right.set(xlabel="miss of the target, in tolerances", xlim=(-2, 2))
left.figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "mix_from_spreadsheet.png")
