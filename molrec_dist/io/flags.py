"""Coded variables, such as a status, by what their codes mean."""

import pandas as pd
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.jobs.schema import status_names


def in_words(codes: xr.DataArray) -> xr.DataArray:
    """A status, or another variable that a result stores as codes, with a name for each code.

    Parameters
    ----------
    codes : xarray.DataArray
        A variable of a result, such as `status`, `cell_status` or `cell_anchor`, or a part of one.

    Returns
    -------
    xarray.DataArray
        Text such as "ok", with the same dimensions and labels.

    Examples
    --------
    >>> made = mr.timecells.simulate(cells=2, trials=30, seed=1)
    >>> result = mr.timecells.detect(made["trials"], rate=14.5, seed=1)
    >>> mr.in_words(result["status"]).values.tolist()
    ['ok', 'ok']
    """
    if not isinstance(codes, xr.DataArray) or "flag_meanings" not in codes.attrs:
        raise InputError(
            "That has no `flag_meanings` to name its values by. Give a coded variable as the "
            'result holds it, such as result["status"].'
        )
    names = pd.Series(codes.to_numpy().ravel()).map(status_names(codes))
    words = names.to_numpy(dtype=object).reshape(codes.shape)
    return xr.DataArray(words, codes.coords, codes.dims, codes.name)
