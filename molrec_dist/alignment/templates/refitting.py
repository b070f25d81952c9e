"""What a cell's weights for the `features` of its templates are expected to be, before any data.

A cell's calcium is modelled as a constant, plus a weighted sum of the features, plus noise. The
weights are its tuning curve, field or response. Their prior is normal, and makes neighbours alike.
"""

import functools
import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import svds

from molrec_dist.alignment.model.constants import CONSTANTS

Doubles = NDArray[np.float64]

# Past this many rows, only the leading components are computed.
_MOST_ROWS_IN_FULL = 400
_NEGLIGIBLE = 1e-4


def feature_rows(templates: xr.Dataset) -> np.ndarray:
    return templates["features"].to_numpy().reshape(-1, templates.sizes["sample"])


def prior_root(templates: xr.Dataset) -> Doubles:
    """Feature x feature: times independent standard normals, it gives a typical cell's weights.

    It is scaled so that what they predict has a variance of 1, on average.
    """
    features = templates["features"]
    roots = []
    for axis in features.dims[:-1]:
        variances, vectors = np.linalg.eigh(_covariance(templates, str(axis)))
        roots.append(vectors * np.sqrt(variances.clip(0)))
    root, rows = functools.reduce(np.kron, roots), feature_rows(templates)
    if templates.attrs["tuning"] in ("angle", "place"):
        root = root / np.sqrt(_crowding(features))[:, np.newaxis]
    return root / np.sqrt(np.trace(root.T @ np.atleast_2d(np.cov(rows)) @ root) + 1e-300)


def _crowding(features: xr.DataArray) -> Doubles:
    """How long the animal stays about each point, against the mean.

    Calcium is z-scored, so a field that is seldom visited stands higher.
    """
    stays = features.mean("sample")
    overall = stays.sum("travel") if "travel" in stays.dims else stays
    ends = "wrap" if "angle" in stays.dims else "reflect"
    near = gaussian_filter(overall.to_numpy().astype(float), CONSTANTS.smooth_bins[0], mode=ends)
    return np.broadcast_to(near / near.mean() + CONSTANTS.least_crowding, stays.shape).ravel()


def _covariance(templates: xr.Dataset, axis: str) -> Doubles:
    count, shared = templates.sizes[axis], CONSTANTS.shared_tuning
    if axis == "covariate":
        # Each is as likely to matter, whatever its unit.
        return np.diag(1 / (templates["features"].to_numpy().var(axis=2, dtype=float).mean(axis=1)))
    if axis in ("travel", "event"):
        return shared + (1 - shared) * np.eye(count)
    if axis == "lag" and templates.attrs["tuning"] == "model":
        return np.eye(count)
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count))).astype(float)
    if axis == "lag":
        return shared + (1 - shared) * np.exp(-apart / CONSTANTS.smooth_bins[0])
    if axis == "angle":
        # The chord, which unlike the arc gives a valid covariance.
        apart = count / math.pi * np.sin(math.pi * apart / count)
    return np.mean([np.exp(-((apart / bins) ** 2) / 2) for bins in CONSTANTS.smooth_bins], axis=0)


def refitted_components(templates: xr.Dataset) -> Doubles:
    """Component x sample: a typical cell is their sum, with independent standard normal weights."""
    return leading_components(prior_root(templates).T @ feature_rows(templates))


def leading_components(rows: np.ndarray) -> Doubles:
    """The uncorrelated sums of the rows that vary most, with a variance of 1 among them all."""
    rows = rows - rows.mean(axis=1, keepdims=True, dtype=float)
    if min(rows.shape) > _MOST_ROWS_IN_FULL:
        vectors = svds(rows, CONSTANTS.most_components, v0=np.cos(np.arange(min(rows.shape))))[0]
    else:
        vectors = np.linalg.eigh(rows @ rows.T)[1][:, -CONSTANTS.most_components :]
    components = vectors.T @ rows
    shares = components.var(axis=1) / (total := components.var(axis=1).sum() + 1e-300)
    return components[shares >= min(_NEGLIGIBLE, shares.max())] / np.sqrt(total)
