"""Reads of a sample and its two controls, from a recorder of either kind."""

import gzip
from collections.abc import Iterator
from typing import Annotated, Self, Unpack

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.special import expit, logit

from molrec_dist import keywords
from molrec_dist.compute.streams import draw_seed, row_stream
from molrec_dist.io.export import replacing, require_new
from molrec_dist.jobs import urls
from molrec_dist.jobs.parameters import Parameters, option
from molrec_dist.jobs.urls import Location
from molrec_dist.options import documented

# Low and high x previous base x base, in ACGT: TdT without and with cobalt (Bhan et al. 2021).
_PERCENT = [
    [[17, 12, 49, 22], [25, 16, 43, 16], [29, 15, 42, 14], [32, 16, 40, 12]],
    [[32, 10, 40, 18], [36, 11, 38, 15], [43, 13, 33, 11], [46, 11, 31, 12]],
]
_CUMULATIVE = np.cumsum(_PERCENT, axis=2)[..., :-1] / 100
_LETTERS = np.frombuffer(b"ACGT", np.uint8)
_BASES_A_BLOCK = 2_000_000
_Rate = Annotated[float, Field(gt=0, lt=0.75)]


class SimulationOptions(Parameters):
    duration: float = option(3600.0, "Seconds.", gt=0)
    switches: tuple[Annotated[float, Field(ge=0)], ...] = option(
        (),
        "The seconds at which the signal rises, falls, rises and so on, as in 1200,2400.",
        shown="none",
        metavar="TIMES",
    )
    reads: int = option(1000, "Of the sample, and of each control.", ge=1, le=100_000_000)
    length: float = option(
        21.0,
        "The mean bases of a read that does not stop early, with the signal low.",
        ge=2,
        le=1e5,
    )
    speed_ratio: float = option(1.05, "Speed when high, over speed when low.", ge=0.1, le=10)
    speed_sd: float = option(0.35, "The SD of the log of a read's speed.", ge=0, le=1)
    stopping: float = option(0.1, "The share of reads that stop at a random time.", ge=0, le=1)
    error_rates: tuple[_Rate, _Rate] | None = option(
        None,
        "Copy a reference with these mean error rates, low and high, which vary by position.",
        shown="no template",
        metavar="LOW HIGH",
    )

    @model_validator(mode="after")
    def _check_switches(self) -> Self:
        if np.diff([-1, *self.switches, self.duration]).min() <= 0:
            raise ValueError(f"`switches` must rise, and be under {self.duration:g} s. Sort them.")
        return self


@documented()
def simulate(
    folder: Location,
    *,
    seed: int | None = None,
    overwrite: bool = False,
    **options: Unpack[keywords.TimecourseSimulation],
) -> dict[str, str]:
    """Write the reads of a sample and of its two controls, as FASTQ.

    Parameters
    ----------
    folder : str or path
        Where to write sample.fastq.gz, low.fastq.gz, high.fastq.gz, and any reference.fa.
    seed : int, optional
        The seed of the random numbers. By default one is drawn.
    overwrite : bool
        Replace such files if they are there.
    **options
        Those of `keywords.TimecourseSimulation`, which `help()` lists here.

    Returns
    -------
    dict
        Their paths, under the names by which `decode` takes them.

    Examples
    --------
    >>> sorted(mr.timecourse.simulate("pulse", switches=[1200, 2400], reads=10))
    ['high', 'low', 'reads']
    """
    checked, seed = SimulationOptions.checked(**options), draw_seed() if seed is None else seed
    names = {"reads": "sample.fastq.gz", "low": "low.fastq.gz", "high": "high.fastq.gz"}
    names |= {"reference": "reference.fa"} if checked.error_rates else {}
    files = {key: urls.join(urls.normalise(folder), name) for key, name in names.items()}
    if not overwrite:
        for url in files.values():
            require_new(url)
    # So long that no read is likely to reach its end.
    size = round(checked.length * max(checked.speed_ratio, 1) * np.exp(3.5 * checked.speed_sd)) + 50
    random = row_stream(seed, "reference", 0)
    reference, bias = random.integers(4, size=size), random.normal(-0.25, 0.7, size)
    if checked.error_rates:
        with replacing(files["reference"], overwrite=True, mode="wb") as file:
            file.write(b">reference\n" + _LETTERS[reference].tobytes() + b"\n")
    for name, switches in (("reads", checked.switches), ("low", ()), ("high", (0.0,))):
        with (
            replacing(files[name], overwrite=True, mode="wb") as file,
            gzip.GzipFile("", "wb", 1, file, mtime=0) as packed,
        ):
            reads = _reads(checked, np.array(switches), reference, bias, row_stream(seed, name, 0))
            for block in reads:
                packed.write(block)
    return files


def _reads(
    options: SimulationOptions,
    switches: NDArray[np.float64],
    reference: NDArray[np.int64],
    bias: NDArray[np.float64],
    random: np.random.Generator,
) -> Iterator[bytes]:
    times = np.r_[0, switches / options.duration, 1]
    rates = np.where(np.arange(len(times) - 1) % 2, options.speed_ratio, 1)
    progress, block = (
        np.r_[0, (np.diff(times) * rates).cumsum()],
        _BASES_A_BLOCK // len(reference) + 1,
    )
    for first in range(0, options.reads, block):
        count = min(block, options.reads - first)
        speeds = options.length * random.lognormal(
            -(options.speed_sd**2) / 2, options.speed_sd, count
        )
        stops = np.where(random.random(count) < options.stopping, random.random(count), 1)
        written = (
            random.exponential(size=(count, len(reference))).cumsum(axis=1) / speeds[:, np.newaxis]
        )
        lengths = (written < np.interp(stops, times, progress)[:, np.newaxis]).sum(axis=1)
        is_high = np.searchsorted(progress[1:-1], written[:, : lengths.max()]) % 2
        draws, width = random.random(is_high.shape), is_high.shape[1]
        if options.error_rates:
            is_wrong = draws < expit(logit(options.error_rates)[is_high] + bias[:width])
            bases = (reference[:width] + is_wrong * random.integers(1, 4, is_high.shape)) % 4
        else:
            bases, previous = np.empty_like(is_high), np.full(count, 2)
            for at in range(width):
                chances = _CUMULATIVE[is_high[:, at], previous]
                bases[:, at] = previous = (draws[:, at, np.newaxis] > chances).sum(axis=1)
        yield b"".join(
            b"@read%d\n%b\n+\n%b\n" % (number, letters[:length].tobytes(), b"I" * length)
            for number, (letters, length) in enumerate(
                zip(_LETTERS[bases], lengths.tolist(), strict=True), first
            )
            if length
        )
