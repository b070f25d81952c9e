"""Slow, obvious versions of the comparison of reads, and reads to try them on."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

MATCH, UNKNOWN = 7, 4


def pair_score(a, b, mismatch_cost=5):
    return 0 if UNKNOWN in (a, b) else MATCH if a == b else -mismatch_cost


def prefix_scores(read, reference, mismatch_cost, open_cost, base_cost):
    """Gotoh's affine score of every prefix of one against every prefix of the other."""
    best, inserted, deleted = np.full((3, len(read) + 1, len(reference) + 1), -np.inf)
    best[0, 0] = 0
    for i, j in np.ndindex(best.shape):
        if i:
            inserted[i, j] = max(inserted[i - 1, j], best[i - 1, j] - open_cost) - base_cost
        if j:
            deleted[i, j] = max(deleted[i, j - 1], best[i, j - 1] - open_cost) - base_cost
        if i and j:
            pair = pair_score(read[i - 1], reference[j - 1], mismatch_cost)
            best[i, j] = best[i - 1, j - 1] + pair
        best[i, j] = max(best[i, j], inserted[i, j], deleted[i, j])
    return best


def largest_gain(read, reference, shift, block):
    """The most matches that a run of whole blocks gains by moving `shift` along the reference."""
    gains = [
        int(0 <= i + shift < len(reference) and base == reference[i + shift])
        - int(base == reference[i])
        if UNKNOWN not in (base, reference[i])
        else 0
        for i, base in enumerate(read)
    ]
    sums = np.cumsum([0, *gains])[::block]
    return max(sums[stop] - sums[: stop + 1].min() for stop in range(len(sums)))


def bursty_strands(count, length, seed=0):
    """A quarter of all nucleotides wrong, in bursts of up to a half."""
    random = np.random.default_rng(seed)
    calcium = lfilter([1], [1, -0.97], random.normal(size=(count, length)))
    chance = 0.5 / (1 + np.exp(-1.5 * calcium / calcium.std()))
    errors = (random.random(chance.shape) < chance).astype(np.int8)
    return xr.Dataset({"errors": (("strand", "nucleotide"), errors)})


def random_letters(length, seed):
    return "".join(np.random.default_rng(seed).choice(list("ACGT"), length))


def miscopy(letters, errors, seed=0):
    changes = np.random.default_rng(seed).integers(1, 4, len(letters)) * errors
    pairs = zip(letters, changes, strict=True)
    return "".join("ACGT"[("ACGT".index(base) + change) % 4] for base, change in pairs)


def turn(letters):
    return letters[::-1].translate(str.maketrans("ACGT", "TGCA"))


def fastq_text(reads, quality="I"):
    return "".join(f"@r{n}\n{read}\n+\n{quality * len(read)}\n" for n, read in enumerate(reads))
