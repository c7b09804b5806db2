"""Data to try the package on. They come with it, and need no network."""

from importlib import resources

import xarray as xr

from xmgk.models import checks

__all__ = ["open_dataset"]


def open_dataset(name: str) -> xr.Dataset:
    """Load a tutorial data set.

    Parameters
    ----------
    name : {"north_american_rainfall"}
        Mean summer rainfall at 1,720 stations, with its standard error. From NOAA's Global
        Historical Climatology Network (version 2), as prepared by Xuebin Zhang and Doug Nychka for
        the R package fields, which is under the GPL (version 2 or later). The file
        ``tutorial/README.md`` in the package has the credit and the terms.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> list(xmgk.tutorial.open_dataset("north_american_rainfall"))
    ['precip', 'precip_se']
    """
    checks.one_of("name", name, ("north_american_rainfall",))
    with resources.as_file(resources.files(__name__) / f"{name}.nc") as path:
        return xr.load_dataset(path, engine="netcdf4")
