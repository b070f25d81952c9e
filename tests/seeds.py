"""`MOLREC_TEST_SEED=1 pytest` gives the statistical tests of alignment and studies other data.

A test that fails on another seed needs more strands, not a looser bound.
"""

import os

import numpy as np

_RUN = int(os.environ.get("MOLREC_TEST_SEED", "0"))
_STREAMS = 1000


def seed_of(stream):
    """The seed of a stream from 0 to 999, which no stream of another run shares."""
    return _RUN * _STREAMS + stream


def rng_of(stream):
    return np.random.default_rng(seed_of(stream))
