"""A station's rainfall from its elevation and longitude, and then from its standard error too."""

import matplotlib.pyplot as plt
import numpy as np

import xmgk

rain = xmgk.tutorial.open_dataset("north_american_rainfall").reset_coords()
train, test = (rain.isel(station=slice(start, None, 2)) for start in (0, 1))
print(train.mgk.correlation(["precip", "elevation", "lon", "precip_se"]).to_pandas().round(2))

figure, axes = plt.subplots(1, 2, figsize=(10, 4.6), sharex=True, sharey=True, layout="constrained")
for ax, names in zip(axes, (["elevation", "lon"], ["elevation", "lon", "precip_se"]), strict=True):
    post = train.mgk.predict("precip", test[names], quantiles=[0.05, 0.5, 0.95]).compute()
    low, median, high = post.precip_quantile / 10
    scores = post.mgk.score(test.precip, level=0.9)
    ax.vlines(test.precip[::6] / 10, low[::6], high[::6], alpha=0.3, label="90% interval")
    ax.plot(test.precip[::6] / 10, median[::6], ".", label="median")
    ax.axline(np.zeros(2), slope=1, color="black", linewidth=0.7)
    ax.set_title(
        f"from {', '.join(names)}\nCRPS {scores.crps / 10:.0f} mm, coverage {scores.coverage:.0%}"
    )
    ax.set(xlabel="observed summer rainfall [mm]", ylabel="predicted [mm]")
axes[0].legend()
figure.savefig("between_variables.png", dpi=90)
