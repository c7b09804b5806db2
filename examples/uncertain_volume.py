"""Two lobes that touch between the nodes of a 12³ grid, as a section through the point of contact.

These are figures 7 and 9 of Schlegel, Korn and Scheuermann (2012). The dashed line is the truth.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xmgk


def field(grid):
    across = grid.y**2 + grid.z**2
    return np.sqrt(((grid.x + 1) ** 2 + across) * ((grid.x - 1) ** 2 + across)).rename("f")


coarse = field(xr.Dataset(coords=dict.fromkeys("xyz", (np.arange(12) - 5.5) * 0.3)))
section = xr.Dataset(
    coords={"y": np.linspace(-0.9, 0.9, 61), "x": np.linspace(-1.65, 1.65, 111), "z": 0.0}
)
figure = plt.figure(figsize=(13, 6.4), layout="constrained")
upper, lower = figure.subfigures(2)


def draw(ax, probability, title, **style):
    mesh = ax.pcolormesh(section.x, section.y, probability, **style)
    ax.contour(
        section.x, section.y, field(section).transpose("y", "x"), [1], colors="k", linestyles="--"
    )
    ax.set(title=title, xlabel="x", ylabel="y", aspect=1)
    return mesh


posteriors = {
    "Gaussian process": coarse.mgk.gp(
        section, covariance=xmgk.SquaredExponential(0.3, 0.2), error_variance=0.1
    ),
    "trilinear": coarse.mgk.interp_linear(section, error_variance=0.1),
}
for ax, (title, post) in zip(upper.subplots(1, 2), posteriors.items(), strict=True):
    below = post.mgk.prob_below(1).compute()
    mesh = draw(ax, below, title, cmap="Blues", vmin=0, vmax=1)
    ax.clabel(ax.contour(section.x, section.y, below, [0.05, 0.5, 0.95], colors="darkorange"))
upper.colorbar(mesh, ax=upper.axes, label="P(f < 1)")

for ax, scale in zip(lower.subplots(1, 3), (0.3, 0.6, 0.9), strict=True):
    options = {
        "covariance": xmgk.SquaredExponential(scale, 0.2),
        "error_variance": 0.1,
        "transform": None,
    }
    edges = coarse.mgk.level_crossing(section, level=1, **options)
    mesh = draw(
        ax,
        np.fmax(edges.f_crossing_x, edges.f_crossing_y),
        f"scale {scale}",
        cmap="Reds",
        vmin=0,
        vmax=0.4,
    )
lower.colorbar(mesh, ax=lower.axes, label="P(level 1 is crossed on an edge)")
figure.savefig("uncertain_volume.png", dpi=90)
