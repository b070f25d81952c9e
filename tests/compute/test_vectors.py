import numpy as np
import pytest
from numba.core.errors import TypingError

from molrec_dist.compute import pairs
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES


@kernel
def every_operation(values, offset, out):
    a, b = v.load(values, offset), v.load(values, offset + LANES)
    v.store(out, 0, a + b)
    v.store(out, LANES, a - b)
    v.store(out, 2 * LANES, a * b)
    v.store(out, 3 * LANES, v.fma(a, b, v.broadcast(2)))
    v.store(out, 4 * LANES, v.maximum(a, b))
    v.store(out, 5 * LANES, v.minimum(a, b))
    v.store(out, 6 * LANES, v.where_greater(a, b, v.broadcast(1.0), b))
    v.store(out, 7 * LANES, v.divide(a, b))
    v.store(out, 8 * LANES, v.sums_before(a))
    v.store(out, 9 * LANES, v.straddle(a, b, 3))
    return v.lane_sum(a), v.lane_max(a)


@kernel
def powers_of_two(values, logs):
    for index in range(0, len(values), LANES):
        v.store(values, index, v.exp2(v.load(values, index)))
        v.store(logs, index, v.log2(v.load(values, index)))


@kernel
def square_flushed(values):
    mode = v.flush_denormals()
    v.store(values, 0, v.load(values, 0) * v.load(values, 0))
    v.restore_denormals(mode)


@pytest.mark.parametrize("offset", [0, 1, 3])
def test_operations_match_numpy_at_any_alignment(offset):
    values = np.random.default_rng(offset).normal(size=3 * LANES).astype(np.float32)
    a, b = values[offset : offset + 2 * LANES].reshape(2, LANES)
    out = np.empty((10, LANES), dtype=np.float32)
    total, largest = every_operation(values, offset, out)
    expected = [a + b, a - b, a * b, a * b + 2, np.maximum(a, b), np.minimum(a, b)]
    expected += [np.where(a > b, 1, b), a / b, a.cumsum() - a, np.r_[a[3:], b[:3]]]
    np.testing.assert_allclose(out, expected, atol=2e-6)
    assert total == pytest.approx(a.sum(), abs=1e-5)
    assert largest == a.max()


def test_exp2_and_log2_keep_their_stated_errors_and_are_exact_at_integers():
    powers = np.r_[np.linspace(-125, 125, 16 * 999), np.arange(-8, 8)].astype(np.float32)
    values, logs = powers.copy(), np.empty_like(powers)
    powers_of_two(values, logs)
    np.testing.assert_allclose(values, np.exp2(powers.astype(float)), rtol=1.1e-4)
    np.testing.assert_array_equal(values[-16:], np.exp2(powers[-16:]))
    np.testing.assert_allclose(logs, np.log2(values.astype(float)), rtol=2e-7, atol=2e-7)
    np.testing.assert_array_equal(logs[-16:], powers[-16:])


def test_denormals_are_flushed_inside_the_kernel_only():
    values = np.full(LANES, 1e-20, dtype=np.float32)
    square_flushed(values)
    assert not values.any()
    assert (np.full(LANES, 1e-20, dtype=np.float32) ** 2).view(np.int32).all()


def test_arrays_of_another_type_do_not_compile():
    with pytest.raises(TypingError):
        powers_of_two(np.zeros(LANES), np.zeros(LANES))


@kernel
def pack_and_unpack(first, second):
    for at in range(0, len(first), LANES):
        pair = pairs.pack(v.load(first, at), v.load(second, at))
        v.store(first, at, pair)
        v.store(second, at, pairs.second(pair))


def test_a_pair_keeps_both_numbers_with_no_bias():
    given = np.exp(np.random.default_rng(0).uniform(-60, 60, (2, 4096))).astype("f4")
    pack_and_unpack(*(found := given.copy()))
    errors = found / given - 1
    assert np.abs(errors).max() <= 2**-8
    assert np.abs(errors.mean(axis=1)).max() < 1e-4
