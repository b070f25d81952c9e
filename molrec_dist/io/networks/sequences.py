"""Barcode pairs as sequenced: a presynaptic barcode, a spacer and a postsynaptic barcode."""

from collections.abc import Iterable

from molrec_dist.errors import InputError
from molrec_dist.io.networks.edges import Edges
from molrec_dist.io.strands.bases import LETTERS, UNKNOWN, encode
from molrec_dist.wording import plural

_LETTER_OF_CODE = bytes.maketrans(bytes(range(4)), LETTERS)
_COMPLEMENT = str.maketrans("ACGT", "TGCA")


def _reverse_complement(bases: str) -> str:
    return bases.translate(_COMPLEMENT)[::-1]


def split_pairs(label: str, reads: Iterable[bytes], spacer: str | None) -> Edges:
    """`reads` are base codes. Barcodes are matched exactly, so errors must be corrected first."""
    if spacer is None:
        raise InputError(f"{label} holds sequences. Give the --spacer between their two barcodes.")
    spacer = spacer.upper()
    # A spacer that is its own reverse complement cannot tell which way a read runs.
    has_direction = spacer != _reverse_complement(spacer)
    pre, post, skipped = [], [], 0
    for codes in reads:
        bases = codes.translate(_LETTER_OF_CODE).decode()
        ways = [bases, _reverse_complement(bases)] if has_direction else [bases]
        cuts = [parts for way in ways if len(parts := way.split(spacer)) > 1]
        if len(cuts) == 1 and len(cuts[0]) == 2 and all(cuts[0]) and UNKNOWN not in codes:
            pre.append(cuts[0][0])
            post.append(cuts[0][1])
        else:
            skipped += 1
    if skipped > len(pre):
        raise InputError(
            f"{label}: only {len(pre):,} of {len(pre) + skipped:,} sequences have {spacer} once, "
            "between two barcodes. Check the --spacer."
        )
    notes = [
        f"Skipped {plural(skipped, 'sequence')} with an unknown base, or without the spacer once."
    ]
    return Edges.between(label, pre, post, 1.0, notes if skipped else [])


def encode_lines(label: str, text: str) -> Iterable[bytes]:
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            codes = encode(line.encode())
        except ValueError as error:
            raise InputError(
                f"{label}, line {number}: {error}. With --spacer, give one sequence a line."
            ) from None
        if codes:
            yield codes
