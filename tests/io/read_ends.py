"""Simulated reads with adapters, or bursts of errors, at their ends."""

import numpy as np

from molrec_dist import read_strands

LENGTH = 1500
# How many random bases a read gets at each end.
ADAPTERS = {
    "none": lambda random: 0,
    "25": lambda random: 25,
    "100±10": lambda random: round(random.normal(100, 10)),
    "0 to 150": lambda random: random.integers(150),
}


def simulate(folder, count, *, is_whole, adapters, indel_rate, burst=(0, 0), seed):
    """The calls that are read, and the true ones. Strands have 2% errors, and a `burst` of that
    rate and length at both ends. Half the reads are reversed."""
    random = np.random.default_rng(seed)
    reference, truth = random.integers(4, size=LENGTH), np.full((count, LENGTH), -1)
    records = []
    for calls in truth:
        start, stop = (0, LENGTH) if is_whole else random.integers([100, 1000], [400, 1400])
        chance = np.full(stop - start, 0.02)
        chance[: burst[1]] = chance[len(chance) - burst[1] :] = burst[0]
        calls[start:stop] = random.random(len(chance)) < chance
        read = (reference + random.integers(1, 4, LENGTH) * calls)[start:stop] % 4
        copies = random.choice(3, len(read), p=[indel_rate / 2, 1 - indel_rate, indel_rate / 2])
        read = np.repeat(read, copies)
        read[copies.cumsum()[copies == 2] - 1] = random.integers(4, size=np.sum(copies == 2))
        before, after = (random.integers(4, size=ADAPTERS[adapters](random)) for _ in range(2))
        read = np.concatenate([before, 3 - read[::-1] if random.random() < 0.5 else read, after])
        records.append(f">r\n{_spell(read)}\n")
    (folder / "reads.fa").write_text("".join(records))
    (folder / "ref.fa").write_text(f">ref\n{_spell(reference)}\n")
    return read_strands(folder / "reads.fa", reference=folder / "ref.fa").errors.values, truth


def _spell(codes):
    return np.frombuffer(b"ACGT", np.uint8)[codes].tobytes().decode()


def has_burst_at_an_end(calls):
    known = calls[calls >= 0]
    return max(known[:30].sum(), known[-30:].sum()) >= 12


def found(calls, truth, length):
    """The share of bursts in which half the errors or more are called, and that of their errors.

    An error counts for the second only if it is called at its own position.
    """
    bursts, errors = [], []
    for called, true in zip(calls, truth, strict=True):
        places = np.flatnonzero(true >= 0)
        for end in (places[:length], places[-length:]):
            bursts.append(np.sum(called[end] == 1) >= true[end].sum() / 2)
            errors += list(called[end][true[end] == 1] == 1)
    return np.mean(bursts), np.mean(errors)
