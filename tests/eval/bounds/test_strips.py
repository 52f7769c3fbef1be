import numpy as np
import pytest

from mec_gym._numba.jit import kernel
from mec_gym._numba.simd import aligned
from mec_gym.eval._bounds.strips import STRIP, at_most, first_place, least, lesser, load, store


def use_all(narrow, wide, out):
    mixed = lesser(2.0 * load(narrow, 1, 3) + load(wide, 0, STRIP), 1.0 + load(wide, 1, 0) * load(narrow, 0, 0))
    store(out, 1, 5, mixed)
    return least(mixed), at_most(mixed, load(wide, 0, 1)), first_place(at_most(mixed, least(mixed)))


def test_compiled_strips_do_what_their_numpy_forms_say():
    compiled, rng = kernel(use_all), np.random.default_rng(0)
    for _ in range(20):
        wide = rng.integers(-50, 50, (2, 2 * STRIP)).astype(np.float64)  # whole, so that fused arithmetic is the same
        narrow = rng.integers(-9, 9, wide.shape).astype(np.float32)
        wide[0, STRIP + 4] = np.inf
        outs = np.zeros((2, *wide.shape))
        assert compiled(narrow, wide, outs[0]) == use_all(narrow, wide, outs[1])
        assert (outs[0] == outs[1]).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_aligned_arrays_start_on_a_cache_line(dtype):
    assert all(aligned((rows, STRIP), dtype).ctypes.data % 64 == 0 for rows in range(1, 9))
