import numpy as np

from molrec_dist.compute import octets as o
from molrec_dist.compute import vectors as v
from molrec_dist.compute.jit import kernel
from molrec_dist.compute.vectors import LANES


@kernel(fast_math=True)
def everything(a, b, matrix, wide, out):
    x, y = o.load(a, 0), o.load(b, 0)
    o.store(out, 0, (x + y) * o.broadcast(3) / (x - y))
    o.store(out, 8, o.maximum(x, y) + o.total(x) * o.largest(y))
    o.store(out, 16, o.times(x, matrix))
    o.store(out, 24, o.gather(matrix, 3, 8) + o.broadcast(o.item(x, 5)))
    p, q, r = v.load(wide, 0), v.load(wide, LANES), v.load(wide, 2 * LANES)
    o.store(out, 32, o.lane_sums((p, q, r, p + q, p * r, r - q, q * q, r + r)))


@kernel(fast_math=True)
def exps_and_logs(powers, numbers):
    for at in range(0, len(powers), 8):
        o.store(powers, at, o.exp(o.load(powers, at)))
        o.store(numbers, at, o.log(o.load(numbers, at)))


def test_octets_equal_numpy():
    rng, out = np.random.default_rng(0), np.empty((5, 8), "f4")
    a, b, matrix, wide = (rng.normal(size=s).astype("f4") for s in (8, 8, (8, 8), (3, LANES)))
    everything(a, b, matrix, wide, out)
    p, q, r = wide
    expected = [
        (a + b) * 3 / (a - b),
        np.maximum(a, b) + a.sum() * b.max(),
        a @ matrix,
        matrix[:, 3] + a[5],
        np.sum([p, q, r, p + q, p * r, r - q, q * q, r + r], axis=1),
    ]
    np.testing.assert_allclose(out, expected, rtol=1e-5, atol=1e-5)


def test_exp_and_log_keep_their_stated_errors():
    powers = np.linspace(-86, 86, 80_000, dtype="f4")
    numbers = np.r_[np.geomspace(1e-37, 1e38, 40_000), np.linspace(0.5, 2, 40_000)].astype("f4")
    exps_and_logs(exps := powers.copy(), logs := numbers.copy())
    np.testing.assert_allclose(exps, np.exp(powers.astype(float)), rtol=1e-5)
    np.testing.assert_allclose(logs, np.log(numbers.astype(float)), rtol=1e-6)
