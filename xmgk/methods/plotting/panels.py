"""What a map can show of a posterior, of a summary of one, or of a plain field."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

import xarray as xr

from xmgk.inputs.variables import resolve
from xmgk.methods import questions
from xmgk.methods.plotting import labels
from xmgk.models import checks
from xmgk.results import posterior, stored_format

#: The panels that can be compared with observations.
OF_VALUES = "mean", "median"
#: The panels that each kind of result has. "mean" is also a plain field itself.
_PANELS = {
    "posterior": ("mean", "median", "width", "sd", "probability"),
    "summary": ("mean", "sd", "probability"),
    "field": ("mean",),
}


@dataclass(frozen=True)
class Subject:
    """The variable that is drawn."""

    kind: Literal["posterior", "summary", "field"]
    name: str  #: as in the source
    key: Hashable  #: of the mean, or of the field
    title: str

    @staticmethod
    def of(result: xr.Dataset, var: Hashable | None) -> "Subject":
        means = [str(key)[:-5] for key in result.data_vars if str(key).endswith("_mean")]
        names = [name for name in means if f"{name}_variance" in result]
        names = [name for name in names if name.removesuffix("_latent") not in {*names} - {name}]
        fields = [key for key, array in result.data_vars.items() if array.ndim]
        if var is None:
            if len(choices := names or fields) != 1:
                raise ValueError(f"There is no one variable to draw. Pass var= one of {choices}.")
            var = choices[0]
        if var not in names:
            key = resolve(result, var, "var", "result")
            return Subject("field", str(key), key, "")
        title = str(result[f"{var}_mean"].attrs.get("long_name", var)).removeprefix("mean of ")
        kind: Literal["posterior", "summary"] = "posterior"
        try:
            posterior.read(result, var)
        except ValueError:
            if f"{var}_checksum" in result and var in stored_format.names_in(result, "mean"):
                raise  # it was a whole posterior, and has been damaged
            kind = "summary"
        return Subject(kind, str(var), f"{var}_mean", title.removeprefix("the "))

    def usual_panels(self, result: xr.Dataset, above: float | None) -> list[str]:
        spread = {"posterior": ["width"], "summary": ["sd"], "field": []}[self.kind]
        has_probability = above is not None or f"{self.name}_prob_below" in result
        return ["mean", *spread, *["probability"] * has_probability]

    def compute(
        self, result: xr.Dataset, panels: Sequence[str], above: float | None, band: bool
    ) -> xr.Dataset:
        """The `panels`, in one pass. A `band` adds "low" and "high", if they are known."""
        if above is not None and self.kind != "posterior":
            raise ValueError(f"above={above} needs a whole posterior, but this is a {self.kind}.")
        for panel in panels:
            checks.one_of("panels", panel, _PANELS[self.kind])
        fields = {panel: self._panel(result, panel, above) for panel in panels}
        if band and self.kind != "field":
            fields["low"], fields["high"] = self._band(result)
        return xr.Dataset(fields).compute()

    def _panel(self, result: xr.Dataset, panel: str, above: float | None) -> xr.DataArray:
        mean = result[self.key]
        if self.kind == "field":
            return mean.assign_attrs(long_name=mean.attrs.get("long_name", self.name))
        if panel == "probability":
            return self._probability(result, above)
        if panel == "median":
            values = self._quantile(result, 0.5)
        elif panel == "width":
            low, high = self._band(result)
            values = high - low
        else:
            values = mean if panel == "mean" else self._sd(result)
        name = {"width": "width of the 90% interval", "sd": "standard deviation"}.get(panel, panel)
        return values.assign_attrs(long_name=name, units=mean.attrs.get("units", "1"))

    def _probability(self, result: xr.Dataset, above: float | None) -> xr.DataArray:
        if above is not None:
            side, chance = "above", questions.prob_above(result, above, var=self.name)
        elif (key := f"{self.name}_prob_below") in result:
            side, chance = "below", result[key].isel(threshold=0, missing_dims="ignore")
        else:
            raise ValueError(
                "A probability needs a threshold. Pass above=, or krige with thresholds=."
            )
        threshold = labels.quantity(float(chance.threshold), chance.threshold.attrs)
        return chance.drop_vars("threshold").assign_attrs(
            long_name=f"probability {side} {threshold}"
        )

    def _band(self, result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
        if self.kind == "summary":  # its shape is unknown, so it has no quantiles
            return result[self.key] - self._sd(result), result[self.key] + self._sd(result)
        return self._quantile(result, 0.05), self._quantile(result, 0.95)

    def _quantile(self, result: xr.Dataset, level: float) -> xr.DataArray:
        return questions.quantile(result, level, var=self.name).drop_vars("quantile")

    def _sd(self, result: xr.Dataset) -> xr.DataArray:
        return result[f"{self.name}_variance"].clip(min=0) ** 0.5  # packing may go below 0
