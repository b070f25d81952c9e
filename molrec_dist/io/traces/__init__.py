"""Recordings of cells, from any format, as something that workers can read by range."""

from molrec_dist.io.traces.opening import TraceOptions, open_recording
from molrec_dist.io.traces.source import Recording, TraceSource

__all__ = ["Recording", "TraceOptions", "TraceSource", "open_recording"]
