"""Quantiles and expectations of posteriors, in the layout of `pass_kernels`."""

import numpy as np
from numpy.typing import NDArray

from molrec_dist.alignment.hmm.factor_kernels import Floats, Indices
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import borrowing_helper, kernel
from molrec_dist.compute.memory_kernels import aligned_zeros
from molrec_dist.compute.vectors import LANES

Doubles = NDArray[np.float64]

# Quantiles skip a vector of samples whose posterior is below this.
_FAINT = 1e-6


@borrowing_helper
def _expect(
    posterior: Floats, begin: int, places: Indices, features: Floats, low: int, out: Doubles
) -> None:
    last, stride = len(features) - 1, features.shape[1]
    # Four features at once hide the latency of each sum. Spare slots repeat the last one.
    for f in range(0, len(features), 4):
        f1, f2, f3 = min(f + 1, last), min(f + 2, last), min(f + 3, last)
        a = b = c = d = v.broadcast(0)
        for t in places:
            share, sample = v.load(posterior, begin + t), low + t
            a = v.fma(share, v.load(features, f * stride + sample), a)
            b = v.fma(share, v.load(features, f1 * stride + sample), b)
            c = v.fma(share, v.load(features, f2 * stride + sample), c)
            d = v.fma(share, v.load(features, f3 * stride + sample), d)
        out[f], out[f1] = v.lane_sum(a), v.lane_sum(b)
        out[f2], out[f3] = v.lane_sum(c), v.lane_sum(d)


@borrowing_helper
def _invert(
    posterior: Floats,
    begin: int,
    places: Indices,
    below: Doubles,
    levels: Doubles,
    low: int,
    out: Doubles,
) -> None:
    """Within a vector, a quantile is a sum over its samples: a search would mispredict branches."""
    zero, one, tiny = v.broadcast(0), v.broadcast(1), v.broadcast(1e-30)
    before, inverse, at, end = zero, zero, -1, -1.0
    for level in range(len(levels)):
        # Rounding can leave the total just short of a level that is very near 1.
        if levels[level] >= end and at + 1 < len(places):
            at += 1
            while levels[level] >= below[at + 1] and at + 1 < len(places):
                at += 1
            masses, end = v.load(posterior, begin + places[at]), below[at + 1]
            before, inverse = v.sums_before(masses), v.divide(one, masses + tiny)
        passed = (v.broadcast(levels[level] - below[at]) - before) * inverse
        out[level] = low + places[at] + v.lane_sum(v.minimum(v.maximum(passed, zero), one))


@kernel
def summarise(
    posterior: Floats,
    low: Indices,
    offsets: Indices,
    levels: Doubles,
    features: Floats,
    quantiles: Doubles,
    means: Doubles,
    slight: float,
) -> None:
    """Each bin's quantiles at the rising `levels`, and its expectation of each feature.

    Quantiles are in samples, with sample `t` spread evenly from `t` to `t + 1`. Expectations
    leave out the vectors of samples whose posterior is below `slight`.
    """
    mode = v.flush_denormals()
    room = features.shape[1] // LANES + 2
    # The vectors of a row that hold any mass, and the mass before each.
    places, below = np.empty(room, np.int64), np.zeros(room)
    weighty = np.empty(room, np.int64)
    for n in range(len(quantiles)):
        begin, count, heavy, total = offsets[n] - offsets[0], 0, 0, 0.0
        for t in range(0, offsets[n + 1] - offsets[n], LANES):
            mass = v.lane_sum(v.load(posterior, begin + t))
            places[np.uint64(count)] = weighty[np.uint64(heavy)] = t
            below[np.uint64(count)] = total
            total += mass
            count += mass >= _FAINT
            heavy += mass >= max(slight, _FAINT)
        below[count] = total
        if len(features):
            _expect(posterior, begin, weighty[:heavy], features, low[n], means[n])
        _invert(posterior, begin, places[:count], below, levels, low[n], quantiles[n])
    v.restore_denormals(mode)


@kernel
def sum_means(
    posterior: Floats,
    low: Indices,
    offsets: Indices,
    loadings: Floats,
    features: Floats,
    out: Doubles,
) -> None:
    """Each feature's expectation, summed over bins with the weights in a column of `loadings`.

    Features come in equal runs, one for each column. Summing the posteriors first saves a product
    with every feature at every bin.
    """
    columns, stride = loadings.shape[1], features.shape[1]
    sums = aligned_zeros(columns * stride)
    mode = v.flush_denormals()
    for n in range(len(low)):
        for column in range(columns):
            loading, origin = v.broadcast(loadings[n, column]), column * stride + low[n]
            for t in range(0, offsets[n + 1] - offsets[n], LANES):
                share = v.load(posterior, offsets[n] + t)
                v.store(sums, origin + t, v.fma(loading, share, v.load(sums, origin + t)))
    for f in range(len(features)):
        total, origin = v.broadcast(0), f * columns // len(features) * stride
        for t in range(0, stride - LANES, LANES):
            total = v.fma(v.load(sums, origin + t), v.load(features, f * stride + t), total)
        out[f] = v.lane_sum(total)
    v.restore_denormals(mode)


@kernel
def mixed_quantile(atoms: Doubles, shares: Doubles, level: float) -> Doubles:
    """Each bin's quantile of a mixture, from each part's quantiles at evenly spaced levels.

    `atoms` is part x bin x level. Each stands for an equal slice of its part's share.
    """
    parts, bins, count = atoms.shape
    # The parts are merged from the nearer end, and mirrored if that is the upper one.
    way, first, wanted = (1, 0, level) if level <= 0.5 else (-1, count - 1, 1 - level)
    taken, heads, out = np.empty(parts, np.int64), np.empty(parts), np.empty(bins)
    slices = shares / (shares.sum() * count)
    # The largest part's first atoms lie below the quantile wherever all the others do.
    main = shares.argmax()
    skipped = max(0, int((wanted - 1 + slices[main] * count) / slices[main]) - 2)
    for n in range(bins):
        for part in range(parts):
            taken[part] = skipped if part == main else 0
            heads[part] = way * atoms[part, n, first + way * taken[part]]
        below, last_middle, last = skipped * slices[main], 0.0, 0.0
        for step in range(parts * count):
            chosen, value = 0, heads[0]
            for part in range(1, parts):
                if heads[part] < value:
                    chosen, value = part, heads[part]
            middle = below + 0.5 * slices[chosen]
            if wanted <= middle:
                back = (middle - wanted) / (middle - last_middle) if step else 0.0
                last = value - back * (value - last)
                break
            below, last_middle, last = below + slices[chosen], middle, value
            taken[chosen] += 1
            is_left = taken[chosen] < count
            heads[chosen] = (
                way * atoms[chosen, n, first + way * taken[chosen]] if is_left else np.inf
            )
        out[n] = way * last
    return out


@kernel(fast_math=True)
def share_within(atoms: Doubles, centre: Doubles, distance: float) -> Doubles:
    """For part x knot x level `atoms`: each part's share of levels that near `centre`, by RMS."""
    parts, knots, levels = atoms.shape
    shares = np.zeros(parts)
    for part in range(parts):
        squares = np.zeros(levels)
        for knot in range(knots):
            for level in range(levels):
                squares[level] += (atoms[part, knot, level] - centre[knot]) ** 2
        for level in range(levels):
            shares[part] += squares[level] <= knots * distance**2
        shares[part] /= levels
    return shares
