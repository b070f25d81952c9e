"""The onsets of stimuli and other events, and the frames of trials around them."""

from molrec_dist.io.events.options import EventOptions
from molrec_dist.io.events.reading import read_event_times, read_events
from molrec_dist.io.events.windows import cut_frames, trial_frames

__all__ = ["EventOptions", "cut_frames", "read_event_times", "read_events", "trial_frames"]
