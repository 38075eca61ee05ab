"""Two long runs in which the round shape is unstable: fingers in 2D and a cleft in 3D.

The pictures go to the folder given as an argument. Those of the manual come from:

python examples/fingers_and_cleft.py docs/images
"""
# test: slow

import sys
from pathlib import Path

from PIL import Image

import tumour_dolfinx as td

pictures = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
going_on = td.Numerics(topology="continue")

# A disk that is too large for its source retreats, except at its bumps, which grow into fingers.
modes = [(7, 0.18), (5, 0.05), (2, 0.05, -1)]
fingers = td.simulate(
    td.Model(alpha=1, beta=0.015, Q=0.65),
    td.PerturbedBall(2.8, modes, dim=2),
    going_on,
    end=30,
    save_every=0.25,
    output="results/fingers",
    overwrite=True,
)
fingers.plot(pictures / "fingers.png", times=[0, 2, 4, 6], colours="panel")
fingers.plot(pictures / "merged-fingers.png", times=[7, 14, 22, 30])

# The paper's spheroid with little surface tension, long after the paper stops.
cleft = td.simulate(
    td.Model(alpha=1, beta=0.1, Q=1.5),
    td.Ellipsoid(0.5, 0.5, 1.0),
    going_on,
    end=14,
    save_every=0.5,
    output="results/cleft",
    overwrite=True,
)
cleft.plot(pictures / "cleft.png", times=[2, 6, 9, 11])
cleft.plot(pictures / "sealed-cleft.png", times=[12, 13, 13.5, 14], view="cut")

# Both side by side, for the README.
left = Image.open(cleft.plot(pictures / "front.png", times=[2, 9, 11]).path).copy()
right = Image.open(fingers.plot(pictures / "front.png", times=6).path)
right = right.resize((right.width * left.height // right.height, left.height), Image.LANCZOS)
front = Image.new("RGB", (left.width + right.width, left.height))
front.paste(left)
front.paste(right, (left.width, 0))
front.save(pictures / "front.png")

for name in ("fingers", "merged-fingers", "cleft", "sealed-cleft", "front"):
    path = pictures / f"{name}.png"  # a palette makes the file much smaller
    Image.open(path).convert("RGB").quantize().save(path, optimize=True)
