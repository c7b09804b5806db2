"""The rounding errors of stored numbers: of single precision, packing and quantizing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Rounding:
    """A stored x is off by at most `absolute` + `relative` |x|."""

    absolute: float = 0.0
    relative: float = 0.0
    least: float = -np.inf  #: that the packed type can hold; beyond it, values overflowed
    most: float = np.inf

    def __bool__(self) -> bool:
        return bool(self.absolute or self.relative)

    def at(self, values: Any) -> Any:
        """The largest error in each of the `values`."""
        return self.absolute + self.relative * np.minimum(abs(values), 1e300)

    @staticmethod
    def of(variable: xr.Variable) -> "Rounding":
        """From what xarray remembers of the file. `where` and arithmetic forget packing."""
        encoding = variable.encoding
        stored = np.dtype(encoding.get("dtype", variable.dtype))
        floats = [dtype for dtype in (stored, variable.dtype) if dtype.kind == "f"]
        relative = max((float(np.finfo(d).eps) for d in floats if d.itemsize < 8), default=0.0)
        absolute, quantized = _quantized(variable.attrs, encoding)
        offset = float(encoding.get("add_offset", 0))
        absolute += relative * abs(offset)
        if stored.kind not in "iu":
            return Rounding(absolute, relative + quantized)
        if str(encoding.get("_Unsigned")).lower() == "true":
            stored = np.dtype(f"u{stored.itemsize}")
        scale, integers = float(encoding.get("scale_factor", 1)), np.iinfo(stored)
        least, most = sorted(offset + scale * end for end in (integers.min, integers.max))
        return Rounding(absolute + abs(scale) * 0.501, relative, least, most)


def _quantized(attrs: Mapping[Any, Any], encoding: Mapping[Any, Any]) -> tuple[float, float]:
    """The absolute and the relative error of NetCDF's quantizing and of Zarr's filters."""
    settings = {key: value for key, value in attrs.items() if str(key).startswith("_Quantize")}
    settings |= encoding
    for codec in encoding.get("filters") or ():
        settings |= getattr(codec, "codec_config", getattr(codec, "__dict__", {}))
    absolute = relative = 0.0
    for key, value in settings.items():
        if key in ("least_significant_digit", "digits") and value is not None:
            absolute += 0.5 * 10.0 ** -int(value)
        elif str(key).endswith("SignificantDigits"):
            relative += 0.5 * 10.0 ** (1 - int(value))
        elif str(key).endswith(("SignificantBits", "keepbits")):
            relative += 2.0 ** -int(value)
    return absolute, relative
