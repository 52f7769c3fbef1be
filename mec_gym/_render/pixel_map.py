"""The fixed part of a picture, in pixels: where nodes, cells and streets lie, and how large marks are."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._render.frame import MOST_DOTS, carried_nodes

WIDTH = 528
_HEIGHTS = (176, 528)

# The HTML replay is handed these too, so that both kinds of picture look alike.
COLOURS = {
    "paper": "#ffffff",
    "ink": "#1b1f24",
    "faint": "#5c6670",
    "rule": "#d5dae0",
    "street": "#c4b69a",
    "link": "#5d7686",
    "node": "#08306b",
    "move": "#d55e00",
    "queue": "#0072b2",
}
LOAD_SHADES = ("#f6f6f6", "#e8f1fa", "#d8e8f5", "#c6dbef", "#abd0e6", "#8fc2de", "#6baed6", "#4f9bcb")


class PixelMap:
    """Maps metres to the pixels of a picture `WIDTH` wide, north up.

    Attributes:
        height: In pixels.
        nodes: (nodes, 2) positions. Each frame has its own for the nodes of `carried`.
        cells: By node: the corners of the region whose users attach to it. A cloud has a box in the top right corner.
        cloud_label: Where the word "cloud" begins, if there is one.
        streets: (segments, 4): both ends of each street segment.
        full_load: The number of services from which a cell has the darkest shade.
        load_label: What the legend calls those.
    """

    def __init__(self, network: Network) -> None:
        west, south, east, north = network.area
        metres = np.maximum([east - west, north - south], 1e-9)
        self.height = int(np.clip(16 * round(WIDTH * metres[1] / metres[0] / 16), *_HEIGHTS))
        self._size = np.array([WIDTH, self.height])
        self._centre = np.array([west + east, south + north]) / 2
        self._pixels_per_metre = float((self._size / metres).min())
        self.nodes = self.pixels(network.positions[: network.cloud])
        self.cells = _nearest_regions(self.nodes) if network.grid is None else self._grid_cells(metres / network.grid)
        self.carried = carried_nodes(network)
        self.load_label = "services in a cell" if len(self.carried) else "services on a node"
        self.cloud_label = None if network.cloud is None else (WIDTH - 46, 14)
        if network.cloud is not None:
            self.nodes = np.vstack([self.nodes, [WIDTH - 14, 14]])
            left, right = WIDTH - 52, WIDTH - 3
            self.cells.append(np.array([[left, 3], [right, 3], [right, 25], [left, 25]], np.float64))
        streets = network.streets
        ends = np.empty((0, 2)) if streets is None else self.pixels(streets.points)[streets.segments]
        self.streets = ends.reshape(-1, 4)

        spacing = math.sqrt(WIDTH * self.height / network.nodes)
        self.node_radius = float(np.clip(spacing / 14, 0.8, 4.0))
        self.user_radius = float(np.clip(34 / math.sqrt(min(network.users, MOST_DOTS)), 0.8, 3.0))
        self.arrow_head = float(np.clip(spacing / 8, 3.0, 7.0))
        steps = len(LOAD_SHADES) - 1
        self.full_load = steps * max(1, round(3 * network.mean_active / network.nodes / steps))

    def pixels(self, metres: NDArray[Any]) -> NDArray[np.float64]:
        """Convert (points, 2) positions."""
        return np.asarray((metres - self._centre) * [self._pixels_per_metre, -self._pixels_per_metre] + self._size / 2)

    def user_pixels(self, metres: NDArray[Any]) -> NDArray[np.float64]:
        """Convert positions, keeping a user who is off the map on its edge."""
        return np.asarray(np.clip(self.pixels(metres), 0, self._size))

    def shades(self, load: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return each node's index into `LOAD_SHADES`. Only an empty node gets the first."""
        steps = len(LOAD_SHADES) - 1
        return np.minimum(-(-load * steps // self.full_load), steps)

    def scale_bar(self) -> tuple[float, str]:
        """Return the length in pixels, and the label, of a round distance."""
        most = 90 / self._pixels_per_metre
        decade = 10 ** math.floor(math.log10(most))
        metres = decade * max(step for step in (1, 2, 5) if step * decade <= most or step == 1)
        return metres * self._pixels_per_metre, f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"

    def _grid_cells(self, cell_metres: NDArray[np.float64]) -> list[NDArray[np.float64]]:
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * cell_metres * self._pixels_per_metre / 2
        return list(self.nodes[:, None] + corners)


def _nearest_regions(nodes: NDArray[np.float64]) -> list[NDArray[np.float64]]:
    from scipy.spatial import Voronoi

    # Four points far outside the picture close the regions of the outermost nodes.
    far = WIDTH * np.array([[-3, -3], [4, -3], [4, 4], [-3, 4]])
    diagram = Voronoi(np.concatenate([nodes, far]))
    return [diagram.vertices[diagram.regions[region]] for region in diagram.point_region[: len(nodes)]]
