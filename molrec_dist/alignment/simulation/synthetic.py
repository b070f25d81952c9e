"""Made-up behaviour, and Poisson neurons that are tuned to it or not."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.simulation.strands import Neuron
from molrec_dist.compute.streams import row_stream

RATE = 20.0
DURATIONS = {"cosine": 260.0, "linear": 2_000.0}

_REACH_METRES = 0.1
_REACH_SECONDS = (0.5, 1.0)
_REST_SECONDS = (0.0, 0.4)
# The paper's block stimulus, and the range of rates that it assumes in motor cortex.
_BLOCK_SECONDS = 5.0
_SPIKES_A_SECOND_AT_FULL_STIMULUS = 50.0
_COSINE_RATES = (10.0, 150.0)
_LEAD_SECONDS = 0.1
# An untuned cell's spikes a second between bursts and in them; a burst's seconds; bursts a second.
_UNTUNED_RATES, _BURST_SECONDS, _BURSTS = (5.0, 60.0), (0.3, 2.0), 0.3


def reaching_velocity(samples: int, *, rate: float, seed: int) -> NDArray[np.float64]:
    """Sample x 2, in metres a second: out to one of eight targets and back, again and again."""
    random = row_stream(seed, "reaches")
    times, velocity = (np.arange(samples) + 0.5) / rate, np.zeros((samples, 2))
    start = 0.0
    while start < samples / rate:
        angle = random.integers(8) * np.pi / 4
        for sign in (1, -1):
            lasts = random.uniform(*_REACH_SECONDS)
            during = slice(*np.searchsorted(times, [start, start + lasts]))
            phase = (times[during] - start) / lasts
            # The speed of a minimum-jerk reach.
            speed = sign * _REACH_METRES / lasts * 30 * (phase * (1 - phase)) ** 2
            velocity[during] = np.outer(speed, [np.cos(angle), np.sin(angle)])
            start += lasts + random.uniform(*_REST_SECONDS)
    return velocity


def block_stimulus(samples: int, *, rate: float, seed: int) -> NDArray[np.float64]:
    """A level from 0 to 1 that is drawn anew every five seconds."""
    blocks = (np.arange(samples) / (rate * _BLOCK_SECONDS)).astype(np.int64)
    return row_stream(seed, "stimulus").random(blocks[-1] + 1)[blocks]


def cosine_neuron(cell: int, velocity: NDArray[np.float64], *, rate: float, seed: int) -> Neuron:
    """A cell with a random preferred direction, that leads the hand as motor cortex does."""
    random = row_stream(seed, "neuron", cell)
    direction = random.uniform(0, 2 * np.pi)
    along = velocity @ [np.cos(direction), np.sin(direction)]
    samples = np.arange(len(along))
    along = np.interp(samples + _LEAD_SECONDS * rate, samples, along)
    fastest = np.hypot(*velocity.T).max() or 1.0
    spikes_a_second = np.interp(along, [-fastest, fastest], _COSINE_RATES)
    return Neuron(str(cell), random.poisson(spikes_a_second / rate).astype(np.float64), direction)


def linear_neuron(cell: int, stimulus: NDArray[np.float64], *, rate: float, seed: int) -> Neuron:
    spikes = row_stream(seed, "neuron", cell).poisson(
        _SPIKES_A_SECOND_AT_FULL_STIMULUS * stimulus / rate
    )
    return Neuron(str(cell), spikes.astype(np.float64), np.nan)


def untuned_neuron(cell: int, samples: int, *, rate: float, seed: int) -> Neuron:
    """A cell that bursts when it likes."""
    random = row_stream(seed, "neuron", cell)
    spikes_a_second = np.full(samples, _UNTUNED_RATES[0])
    for start in random.integers(samples, size=random.poisson(_BURSTS * samples / rate)):
        stop = start + 1 + round(random.uniform(*_BURST_SECONDS) * rate)
        spikes_a_second[start:stop] = random.uniform(0.5, 1) * _UNTUNED_RATES[1]
    return Neuron(str(cell), random.poisson(spikes_a_second / rate).astype(np.float64), np.nan)
