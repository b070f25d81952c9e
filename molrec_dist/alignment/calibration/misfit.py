"""What an alignment checks, on a sample, of whether its reads fit the polymerase it was given."""

from typing import NamedTuple

import numpy as np

from molrec_dist.alignment.calibration import positions
from molrec_dist.alignment.calibration.kinetics import describe_spreads, scan_one_way
from molrec_dist.alignment.calibration.rates import possible_means
from molrec_dist.alignment.calibration.sampling import spread_runs
from molrec_dist.alignment.calibration.speeds import fit_speeds
from molrec_dist.alignment.model.binning import BinnedStrand
from molrec_dist.alignment.model.constants import CONSTANTS
from molrec_dist.alignment.model.evening import PositionBias
from molrec_dist.alignment.options import AlignmentOptions
from molrec_dist.alignment.posterior.method import PosteriorMethod
from molrec_dist.errors import InputError
from molrec_dist.io.strands import StrandSource
from molrec_dist.wording import plural

ADVICE = "Run `molrec calibrate` on these reads, and give its result as --polymerase."
_RUN = 32
_MOST_SEQUENCES_SAMPLED = 8


class Checked(NamedTuple):
    # Sequence x position, where the reads show a bias and the polymerase has none.
    bias: np.ndarray | None
    # What was done about that, which leaves the result sound.
    remarks: list[str]
    # What puts the result in doubt.
    misfits: list[str]


def check_errors(source: StrandSource, options: AlignmentOptions) -> Checked:
    """A bias that all strands share would pass for a signal, so it must be taken out."""
    given, sequences = options.polymerase.position_bias, max(len(source.sequences), 1)
    if given and len(given) != sequences:
        raise InputError(
            f"The polymerase was calibrated on {plural(len(given), 'sequence')}, but these reads "
            f"are of {sequences}. Calibrate with the same --reference."
        )
    if source.count < CONSTANTS.profile_strands or sequences * source.length > positions.MOST:
        return Checked(None, [], [])
    counts, rates = positions.no_counts(sequences, source.length), list[float]()
    seen = set[int]()
    wanted = CONSTANTS.checked_strands * min(sequences, _MOST_SEQUENCES_SAMPLED)
    for rows in spread_runs(source.count, wanted, _RUN):
        batch = source.read(rows.start, rows.stop)
        positions.count_positions(batch, rows.start, counts, seen)
        known = (batch.errors >= 0).sum(axis=1)
        rates += ((batch.errors == 1).sum(axis=1)[known > 0] / known[known > 0]).tolist()
    misfits = _check_rate(rates, options)
    if given:
        _refuse_another_bias(counts, np.log(PositionBias(given, source.length).factors))
        return Checked(None, [], misfits)
    bias = np.array([positions.estimate_profile(each).bias for each in counts])
    if not bias.any():
        return Checked(None, [], misfits)
    remark = (
        f"These reads err more at some positions than at others (SD {bias[bias != 0].std():.2f} in "
        f"log odds). That was measured on {len(rates):,} of them, and taken out. {ADVICE}"
    )
    return Checked(bias, [remark], misfits)


def _refuse_another_bias(counts: np.ndarray, given: np.ndarray) -> None:
    for mine, bias in zip(counts, given, strict=True):
        share, doubt = positions.share_seen(mine, bias)
        if share + CONSTANTS.profile_sigmas * doubt < 0.5:
            raise InputError(
                "These reads do not err at the positions where the polymerase's calibration says "
                f"they should, so it is of another reference or polymerase. {ADVICE}"
            )


def _check_rate(rates: list[float], options: AlignmentOptions) -> list[str]:
    least, most = possible_means(options.polymerase, options.sequencing_error)
    # Silent cells err less, so the reads are judged by the more active half.
    low, high = np.quantile(rates or [least], [0.5, 0.75])
    room = CONSTANTS.misfit_rate_room
    if least / room <= high and low <= most * room:
        return []
    return [
        f"These reads have {low:.1%} errors at the median, but the polymerase would make "
        f"{least:.1%} to {most:.1%}, so times and calcium may be wrong. {ADVICE}"
    ]


def check_speed(
    method: PosteriorMethod,
    strands: list[BinnedStrand],
    cells: np.ndarray,
    notches: np.ndarray,
    forwards: np.ndarray,
) -> list[str]:
    """`forwards` is the strands' `scan_one_way` at these `notches`."""
    scan = np.stack([forwards, np.zeros_like(forwards)], axis=1)
    # Reading them backwards can only take away from the gain, so it is seldom needed.
    if fit_speeds(scan, notches, cells).gain < CONSTANTS.misfit_speed_nats:
        return []
    scan[:, 1] = scan_one_way(method, [strand.backwards() for strand in strands], notches)
    fit = fit_speeds(scan, notches, cells)
    if fit.gain < CONSTANTS.misfit_speed_nats:
        return []
    varying = fit.strand_sd.value or (fit.cell_sd and fit.cell_sd.value)
    spread = f", varying by {describe_spreads(fit)}" if varying else ""
    return [
        f"{len(strands)} strands were tried at other speeds, and fit best at about "
        f"{fit.mean.value:.2f} times the polymerase's{spread}. So times and their intervals may be "
        f"wrong. {ADVICE}"
    ]
