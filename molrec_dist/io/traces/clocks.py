"""Traces that a joint alignment could not tie to the clock, on their way to other analyses."""

import dataclasses

import numpy as np
import xarray as xr

from molrec_dist.errors import InputError
from molrec_dist.io.traces.source import Recording
from molrec_dist.wording import plural


def with_clock_label(recording: Recording, source: xr.Dataset | xr.DataArray) -> Recording:
    """Pass on which cells are on the clock, if `source` says."""
    if "on_clock" in source.coords:
        on_clock = source["on_clock"].to_numpy()
    elif isinstance(source, xr.Dataset) and "cell_status" in source:
        # Format 1 was first written without the label.
        on_clock = source["cell_status"].to_numpy() == 0
    else:
        return recording
    notes = [
        f"{plural((~on_clock).sum(), 'cell is', 'cells are')} not on the clock: see `on_clock`."
    ]
    return dataclasses.replace(
        recording,
        labels=recording.labels | {"on_clock": on_clock},
        notes=recording.notes + notes * (not on_clock.all()),
    )


def only_on_the_clock(recording: Recording, *, all_rois: bool) -> Recording:
    """For an analysis that sets cells beside each other or events. Rows keep their place."""
    astray = np.flatnonzero(~recording.labels.get("on_clock", np.ones(0, bool)))
    if all_rois or not len(astray):
        return recording
    if len(astray) == recording.source.cells:
        raise InputError(
            f"{recording.label} has no cell whose trace is tied to the clock. Align again with a "
            "narrower start window or with templates; or give --all-rois to use them as they are."
        )
    note = "They are taken as empty, since their times mean nothing here; --all-rois keeps them."
    return dataclasses.replace(
        recording,
        source=recording.source.model_copy(update={"blank": astray.tolist()}),
        notes=[*recording.notes, note],
    )
