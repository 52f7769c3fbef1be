import numpy as np
import pytest

from mec_gym._numba import simd
from mec_gym._numba.jit import kernel
from mec_gym._numba.simd import LANES, STRIP, aligned, at_most, first_set, load, load_strip, lowest


def use_strips(narrow, wide, out):
    first = 2.0 * load_strip(narrow, 1, 3) + load_strip(wide, 0, STRIP)
    mixed = simd.lesser(first, 1.0 + load_strip(wide, 1, 0) * load_strip(narrow, 0, 0))
    simd.store_strip(out, 1, 5, mixed)
    return lowest(mixed), at_most(mixed, load_strip(wide, 0, 1)), first_set(at_most(mixed, lowest(mixed)))


def use_lanes(small, large, floats):
    simd.prefetch(large, 3)
    total = simd.add(simd.times(200, load(small, 1)), simd.share(50_000, load(large, 2)))
    masks = simd.negative(floats, 5), simd.equal(small, small[::-1].copy(), 7)
    return lowest(total), at_most(total, 40_000), at_most(total, simd.TOP - 1), masks


def test_compiled_strips_do_what_their_numpy_forms_say():
    compiled, rng = kernel(use_strips), np.random.default_rng(0)
    for _ in range(20):
        wide = rng.integers(-50, 50, (2, 2 * STRIP)).astype(np.float64)  # whole, so that fused arithmetic is the same
        narrow = rng.integers(-9, 9, wide.shape).astype(np.float32)
        wide[0, STRIP + 4] = np.inf
        outs = np.zeros((2, *wide.shape))
        assert compiled(narrow, wide, outs[0]) == use_strips(narrow, wide, outs[1])
        assert (outs[0] == outs[1]).all()


def test_compiled_lanes_do_what_their_numpy_forms_say():
    compiled, rng = kernel(use_lanes), np.random.default_rng(0)
    for _ in range(20):
        small, large = (
            rng.choice(np.uint8([0, 9, 255]), 2 * LANES),
            rng.integers(2**16, size=2 * LANES, dtype=np.uint16),
        )
        floats = rng.standard_normal(2 * LANES, np.float32)
        assert compiled(small, large, floats) == use_lanes(small, large, floats)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_aligned_arrays_start_on_a_cache_line(dtype):
    assert all(aligned((rows, STRIP), dtype).ctypes.data % 64 == 0 for rows in range(1, 9))
