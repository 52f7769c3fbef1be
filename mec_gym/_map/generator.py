"""The generated city: blocks of streets in the centre that thin out into roads, and nothing at the far edges.

The constants are fitted so that movement on the paper's 9 x 7 grid matches Helsinki; see benchmarks/calibration.py.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mec_gym._array_cache import cached
from mec_gym._map.streets import Streets
from mec_gym._map.topology import Area

_BLOCK_METRES = 125.0
_LATTICE_POINTS = (150, 60_000)  # blocks shrink or grow to keep the lattice of a tiny or a vast area within these
_JITTER = 0.22  # of a block

# Radii are in half-widths and half-heights of the area.
_CORE_RADIUS = 0.66  # where half the crossings are built
_CORE_EDGE = 0.09  # how gradually the core ends
_SUBURB_DENSITY = 0.3  # share of the crossings that are built outside the core
_COAST_RADIUS = 0.93  # nothing is built beyond the coast
_COAST_ROUGHNESS = 0.1


def generate_streets(area: Area, map_seed: int) -> Streets:
    """Return the streets that `map_seed` gives on an area."""
    key = repr((tuple(map(float, area)), map_seed)).encode()
    return cached(Streets, "maps", Path(__file__).read_bytes() + key, lambda: _generate(area, map_seed))


def _generate(area: Area, map_seed: int) -> Streets:
    rng = np.random.default_rng(map_seed)
    corner = np.array(area[:2], dtype=np.float64)
    half = (np.array(area[2:]) - corner) / 2
    lattice = _lattice(half, rng)

    relative = lattice / half
    bearing = np.arctan2(relative[:, 1], relative[:, 0])
    bays = sum(np.cos(waves * bearing + rng.uniform(0, 2 * np.pi)) for waves in (3, 4, 5))
    radius = np.hypot(*relative.T) / (1 + _COAST_ROUGHNESS * bays)
    core = 1 / (1 + np.exp((radius - _CORE_RADIUS) / _CORE_EDGE))
    built = (rng.random(len(lattice)) < _SUBURB_DENSITY + (1 - _SUBURB_DENSITY) * core) & (radius < _COAST_RADIUS)

    points = lattice[built]
    return Streets(points + corner + half, _connect(points))


def _lattice(half: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
    """Crossings of a turned, slightly irregular grid of streets, around (0, 0) and inside +-`half`."""
    fewest, most = _LATTICE_POINTS
    block = float(np.clip(_BLOCK_METRES, np.sqrt(4 * half.prod() / most), np.sqrt(4 * half.prod() / fewest)))
    # A long, thin area gets its streets from a squarer one, squeezed to fit.
    drawn = np.minimum(np.maximum(half, 2 * block), 250 * block)
    reach = int(np.hypot(*drawn) / block) + 1
    steps = np.arange(-reach, reach + 1)
    lattice = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    x, y = (block * (lattice + rng.uniform(-_JITTER, _JITTER, lattice.shape))).T
    angle = rng.uniform(0.1, 0.5)
    turned = np.column_stack([x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)])
    return np.asarray(turned[(np.abs(turned) < drawn).all(axis=1)] * (half / drawn))


def _connect(points: NDArray[np.float64]) -> NDArray[np.int64]:
    """The Urquhart graph: the Delaunay triangles without their longest sides. It is planar and connected."""
    from scipy.spatial import Delaunay

    sides = np.sort(Delaunay(points).simplices[:, [[0, 1], [1, 2], [2, 0]]], axis=2).astype(np.int64)
    lengths = np.linalg.norm(points[sides[..., 0]] - points[sides[..., 1]], axis=2)
    codes = sides[..., 0] * len(points) + sides[..., 1]
    kept = np.setdiff1d(codes, codes[np.arange(len(codes)), lengths.argmax(axis=1)])
    return np.column_stack(np.divmod(kept, len(points)))
