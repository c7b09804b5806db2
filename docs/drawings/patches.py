"""A sketch of patches, their blending, and a chunk's halo. It is not the engine's own layout."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import FancyBboxPatch, Rectangle

figure, (cut, blend, halo) = plt.subplots(1, 3, figsize=(9.5, 3.6), layout="constrained")
random = np.random.default_rng(4)
stations = np.vstack([random.uniform(0, 1, (70, 2)), random.normal([0.25, 0.75], 0.08, (50, 2))])
LABEL = {"ha": "center", "va": "center", "bbox": {"facecolor": "white", "linewidth": 0, "pad": 1.5}}


def halve(corner, side):
    if (abs(stations - corner - side / 2) < side / 2).all(axis=1).sum() <= 9:
        cut.add_patch(Rectangle(corner, side, side, fill=False, edgecolor="0.7"))
        return
    for offset in np.ndindex(2, 2):
        halve(corner + np.array(offset) * side / 2, side / 2)


halve(np.zeros(2), 1.0)
taken = np.argsort(np.hypot(*(stations - [0.625, 0.375]).T))[:22]
cut.add_patch(Rectangle((0.5, 0.25), 0.25, 0.25, color="C0", alpha=0.3))
cut.plot(*stations.T, ".", color="0.5", markersize=4)
cut.plot(*stations[taken].T, "o", color="C0", markersize=4)
cut.set_title("(a) A patch and its stations", loc="left")

x = np.linspace(0, 1, 400)
for left, color in (0, "0.6"), (1 / 3, "C0"), (2 / 3, "0.6"):
    # The outer patches reach past the picture.
    start, end = (left or -1), (left + 1 / 3 if left < 0.5 else 2)
    ramp = np.clip(0.5 + np.minimum(x - start, end - x) / 0.16, 0, 1)
    weight = 0.2 + 0.55 * (3 * ramp**2 - 2 * ramp**3)
    blend.fill_between(x, 0.2, weight, color=color, alpha=0.3, linewidth=0)
    blend.plot(x, weight, color=color)
    blend.text(left + 1 / 6, 0.45, "patch", ha="center")
blend.text(0.5, 0.8, "the weights sum to 1", ha="center")
blend.text(0.5, 0.1, "position across three patches", ha="center")
blend.set_title("(b) Patches are blended", loc="left")

for column, row in np.ndindex(5, 5):
    color = "#fde5cc" if 1 <= column <= 3 and 1 <= row <= 3 else "white"
    halo.add_patch(Rectangle((column / 5, row / 5), 0.2, 0.2, facecolor=color, edgecolor="0.7"))
halo.add_patch(FancyBboxPatch((0.39, 0.39), 0.22, 0.22, "round,pad=0.12", color="C0", alpha=0.25))
halo.add_patch(Rectangle((0.39, 0.39), 0.22, 0.22, color="C0"))
halo.text(0.5, 0.5, "targets", ha="center", va="center", color="white")
halo.text(0.5, 0.67, "halo", ha="center", va="center")
halo.text(0.5, 0.235, "source chunks read", ha="center", va="center", color="#9c4a00")
halo.text(0.5, 0.1, "not read", color="0.4", **LABEL)
halo.set_title("(c) A chunk and its halo", loc="left")

for ax in cut, blend, halo:
    ax.set(xlim=(-0.005, 1.005), ylim=(-0.005, 1.005), aspect=1)
    ax.axis("off")
