"""Shortest-path map-based movement, as in the paper's simulation."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._map.routes import Routes, routes_for
from mec_gym._model.network import Network
from mec_gym._numba.jit import kernel
from mec_gym._numba.random import below, new_key, uniform
from mec_gym._numba.simd import LANES, equal, first_set, negative, prefetch
from mec_gym._setting_types import NonNegative, NonNegativeRange, PositiveRange, Share, checked
from mec_gym.parts._block import Block

MAX_METRES = 1e8  # travelled between two positions; the kernel visits every street segment on the way
_BATCH_USERS = 6 * LANES  # users taken through a block together: few enough for their routes to stay in cache


class Travellers(NamedTuple):
    """Each user's trip so far, in groups of 64. The last group is filled up with entries that never move.

    Within a batch the drivers come first: they pass the most points in a slot, so late passes skip the other groups.
    """

    user: NDArray[np.uint32]
    point: NDArray[np.uint32]  # the street point that it is heading for, or waiting at
    way: NDArray[np.uint32]  # the directed segment that it is on; the last one, of no length, while it waits
    destination: NDArray[np.uint32]
    route: NDArray[np.uint32]  # where its destination's row begins in the flattened route table
    ahead: NDArray[np.float32]  # metres to `point`; a wait counts as the distance that it could have gone
    speed: NDArray[np.float32]
    trips: NDArray[np.int64]
    slowest: NDArray[np.float64]
    fastest: NDArray[np.float64]


class Draws(NamedTuple):
    """What a new trip is drawn from."""

    key: int
    users: int
    shortest_wait: float
    longest_wait: float


class StreetMovement:
    """Users pick a street point uniformly, take the shortest path to it at a speed drawn for the trip, wait, repeat.

    This is the default movement, on `network.streets`. The arguments are the scenario settings of the same names.
    Which users drive is drawn for each episode, so an agent cannot tell from a user's index.
    """

    def __init__(
        self,
        *,
        driver_share: float = 1 / 7,
        walk_speed: tuple[float, float] = (0.5, 1.5),
        drive_speed: tuple[float, float] = (2.7, 11.1),
        wait_seconds: tuple[float, float] = (0.0, 120.0),
        warm_up_seconds: float = 1000.0,
    ) -> None:
        self._driver_share = checked("driver_share", driver_share, Share)
        self._walk_speed = checked("walk_speed", walk_speed, PositiveRange)
        self._drive_speed = checked("drive_speed", drive_speed, PositiveRange)
        self._wait_seconds = checked("wait_seconds", wait_seconds, NonNegativeRange)
        self._warm_up_seconds = checked("warm_up_seconds", warm_up_seconds, NonNegative)

    def reset(self, network: Network, rng: np.random.Generator) -> None:
        """Put each user on a random street point."""
        if network.streets is None:
            raise InputError("street movement needs a street map, and this scenario has none")
        self._slot_seconds = network.slot_seconds
        if max(self._slot_seconds, self._warm_up_seconds) * max(*self._walk_speed, *self._drive_speed) > MAX_METRES:
            raise InputError(f"slot_seconds or warm_up_seconds, times the top speed, is over {MAX_METRES:g} m")
        self._routes = routes = routes_for(network.streets)
        users = network.users
        self._draws = Draws(new_key(rng), users, *self._wait_seconds)
        drives = rng.permutation(users) < int(users * self._driver_share + 0.5)
        goal = rng.integers(len(routes.destinations), size=users, dtype=np.uint32)
        order = np.lexsort((~drives, np.arange(users) // _BATCH_USERS))

        def grouped(by_user: Any, dtype: type) -> NDArray[Any]:
            places: NDArray[Any] = np.zeros(users + -users % LANES, dtype)
            places[:users] = by_user[order] if np.ndim(by_user) else by_user
            return places

        self._travellers = Travellers(
            user=grouped(np.arange(users), np.uint32),
            point=grouped(routes.destinations[goal], np.uint32),
            way=grouped(len(routes.head) - 1, np.uint32),
            destination=grouped(routes.destinations[goal], np.uint32),
            route=grouped(goal * len(routes.points), np.uint32),
            ahead=grouped(0, np.float32),
            speed=grouped(1, np.float32),
            trips=grouped(0, np.int64),
            slowest=grouped(np.where(drives, self._drive_speed[0], self._walk_speed[0]), np.float64),
            fastest=grouped(np.where(drives, self._drive_speed[1], self._walk_speed[1]), np.float64),
        )

    def fill(self, block: Block) -> None:
        """Fill `block.x` and `block.y`."""
        lead = self._slot_seconds if block.start else self._warm_up_seconds
        _travel(self._routes, self._travellers, self._draws, lead, self._slot_seconds, block.x, block.y)


@kernel
def _travel(
    routes: Routes,
    users: Travellers,
    draws: Draws,
    lead_seconds: float,
    slot_seconds: float,
    x: NDArray[np.float32],
    y: NDArray[np.float32],
) -> None:
    """Write a row of positions after `lead_seconds`, and another after each further slot."""
    masks, turns = np.empty(2 * _BATCH_USERS // LANES, np.int64), routes.turn.reshape(-1)
    for begin in range(0, draws.users, _BATCH_USERS):
        end = min(begin + _BATCH_USERS, draws.users)
        for row in range(len(x)):
            for column in range(begin, end, 16):  # a batch's rows are far from the cache, and are written out of order
                prefetch(x[row], column)
                prefetch(y[row], column)
            _advance(routes, turns, users, draws, slot_seconds if row else lead_seconds, begin, end, masks)
            for k in range(np.uintp(begin), np.uintp(end)):
                user, point, way, ahead = users.user[k], users.point[k], users.way[k], users.ahead[k]
                x[row, user] = routes.points[point, 0] - routes.heading[way, 0] * ahead
                y[row, user] = routes.points[point, 1] - routes.heading[way, 1] * ahead


@kernel(_nrt=False)
def _advance(
    routes: Routes,
    turns: NDArray[np.uint8],
    users: Travellers,
    draws: Draws,
    seconds: float,
    begin: int,
    end: int,
    masks: NDArray[np.int64],
) -> None:
    """Move entries `begin` to `end` on by `seconds`.

    Those who have overshot their next point take one more segment, or begin a trip, in passes until none is left. The
    look-ups of a pass overlap, which those of one user's segments could not, and the masks spare it a branch a user.
    """
    groups = -(-(end - begin) // LANES)
    for k in range(np.uintp(begin), np.uintp(begin + groups * LANES)):
        users.ahead[k] -= users.speed[k] * np.float32(seconds)
    while groups:
        looked_at, groups = groups, 0
        for group in range(looked_at):
            first = begin + group * LANES
            overshot, there = negative(users.ahead, first), equal(users.point, users.destination, first)
            masks[2 * group], masks[2 * group + 1] = overshot & there, overshot & ~there
            groups = group + 1 if overshot else groups
        for group in range(groups):
            _begin_trips(routes, users, draws, begin + group * LANES, masks[2 * group])
        for group in range(groups):
            _take_segments(routes, turns, users, begin + group * LANES, masks[2 * group + 1])


@kernel(forceinline=True)
def _take_segments(routes: Routes, turns: NDArray[np.uint8], users: Travellers, first: int, mask: int) -> None:
    while mask:
        k, mask = np.uintp(first + first_set(mask)), mask & mask - 1
        point = users.point[k]
        users.way[k] = way = routes.first_way[point] + turns[users.route[k] + point]
        users.point[k] = routes.head[way]
        users.ahead[k] += routes.length[way]


@kernel(forceinline=True)
def _begin_trips(routes: Routes, users: Travellers, draws: Draws, first: int, mask: int) -> None:
    """Draw the wait at this destination, and the next destination and speed."""
    while mask:
        k, mask = np.uintp(first + first_set(mask)), mask & mask - 1
        draw = 3 * (users.trips[k] * draws.users + np.int64(users.user[k]))
        users.trips[k] += 1
        wait = draws.shortest_wait + (draws.longest_wait - draws.shortest_wait) * uniform(draws.key, draw)
        speed = users.slowest[k] + (users.fastest[k] - users.slowest[k]) * uniform(draws.key, draw + 1)
        goal = below(draws.key, draw + 2, len(routes.destinations))
        users.ahead[k] = (users.ahead[k] / users.speed[k] + wait) * speed
        users.speed[k] = speed
        users.destination[k], users.route[k] = routes.destinations[np.uintp(goal)], goal * len(routes.points)
        users.way[k] = len(routes.head) - 1
