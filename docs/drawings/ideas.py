"""The three ideas of kriging, on made-up stations along a line."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.stats
import xarray as xr

import xmgk

figure, axes = plt.subplot_mosaic("ab\ncd", figsize=(8.5, 6), layout="constrained")
line = {"x": np.arange(0, 200.1, 0.5)}
x = [8, 17, 24, 38, 47, 61, 70, 122, 133, 141, 158, 171, 178, 193]
rain = [0.4, 0.9, 0.6, 2.5, 7, 19, 11, 3.2, 1.6, 2.0, 0.7, 0.2, 0.3, 1.2]
stations = xr.Dataset({"rain": ("x", rain)}, {"x": x})
scores = scipy.stats.norm.ppf((scipy.stats.rankdata(rain) - 0.5) / len(rain))
stations["temperature"] = "x", 12 + 2 * scores[::-1]


def shape(variance):
    return xmgk.Matern(35, 0.95 * variance, nu=1.5) + xmgk.Nugget(0.05 * variance)


def band(ax, post, color, label):
    low, high = post.mgk.quantile([0.05, 0.95]).values
    ax.fill_between(post.x, low, high, color=color, alpha=0.25, linewidth=0, label=label)


ax, distance = axes["a"], np.linspace(0.01, 120)
ax.plot(distance, (xmgk.Matern(35, 0.8, nu=1.5) + xmgk.Nugget(0.2))(distance))
ax.plot(0, 1, "o", color="C0")
arrow = {"arrowstyle": "<->", "color": "0.3"}
ax.annotate("", (0, 0.8), (0, 0.98), arrowprops=arrow)
ax.annotate("", (0, 0.38), (35, 0.38), arrowprops=arrow)
ax.text(3, 0.87, "nugget")
ax.text(17, 0.3, "scale", ha="center")
ax.text(3, 0.98, "variance")
ax.set(xlabel="distance between two places [km]", ylabel="covariance", ylim=(0, 1.08))

ax, between = axes["b"], {"x": line["x"] + 0.25}  # a nugget jumps at the stations themselves
post = stations.mgk.gp("temperature", between, covariance=shape(4)).compute()
ax.plot(post.x, post.temperature_mean, label="mean")
band(ax, post, "C0", "90% interval")
ax.plot(x, stations.temperature, "k.", label="stations")
ax.set(xlabel="position [km]", ylabel="temperature [°C]")
ax.legend(frameon=False, loc="lower center")

ax = axes["c"]
ax.plot(np.sort(rain), np.sort(scores), color="C0")
ax.plot(rain, scores, "k.")
ax.set(xlabel="rain [mm]", ylabel="normal score")

ax = axes["d"]
band(ax, stations.mgk.gp("rain", between, covariance=shape(np.var(rain))), "0.4", "gp")
band(ax, stations.mgk.krige("rain", between, covariance=shape(1)), "C0", "krige")
ax.axhline(0, color="k", linewidth=0.6)
ax.plot(x, rain, "k.")
ax.set(xlabel="position [km]", ylabel="rain [mm]")
ax.legend(frameon=False, title="90% interval")

titles = "Likeness fades with distance", "Gaps are less certain", "The table", "Rain stays above 0"
for (letter, ax), title in zip(axes.items(), titles, strict=True):
    ax.set_title(f"({letter}) {title}", loc="left")
    ax.spines[["top", "right"]].set_visible(False)
