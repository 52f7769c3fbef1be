"""People who walk, ride and stay put by turns, drawn to the centre by day and to their homes by night."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mec_gym._errors import InputError
from mec_gym._map.routes import Routes, routes_for
from mec_gym._model.network import Network
from mec_gym._numba.jit import kernel
from mec_gym._numba.random import below, new_key, uniform
from mec_gym._setting_types import NonNegative, PositiveRange, Range, Share, checked
from mec_gym.parts._block import Block
from mec_gym.parts._street_movement import MAX_METRES
from mec_gym.parts._working_day import Hour, tide

_WARM_UP_SECONDS = 7200.0
_DRAWS = 6  # for each trip
_Stays = Range[Annotated[NonNegative, Field(ge=1)]]  # time must pass for a user who keeps picking where it is


class _Habits(NamedTuple):
    ride_share: float
    walk_speed: tuple[float, float]
    ride_speed: tuple[float, float]
    stay_seconds: tuple[float, float]
    errand_share: float
    start_hour: float
    centre: NDArray[np.int64]  # rows of the route table
    home: NDArray[np.int64]  # by user: a row of the route table


class _Trips(NamedTuple):
    """Where each user is. A stay is a way of no length."""

    point: NDArray[np.int64]  # the street point that it is heading for, or staying at
    way: NDArray[np.int64]
    due: NDArray[np.float64]  # seconds from the first slot at which it reaches that point, or leaves it
    goal: NDArray[np.int64]
    speed: NDArray[np.float64]
    begun: NDArray[np.int64]  # how many trips


class CommuterMovement:
    """Each user stays put for a while, then walks or rides the shortest path to its next destination, and repeats.

    A destination is anywhere for an errand. Otherwise it is a point in the centre in the working day and the user's
    home at night; the odds move from one to the other from 06:00 to 09:00, and back from 16:00 to 19:00. Anybody may
    ride on any trip, so having been fast says nothing of a user's later trips.

    Args:
        ride_share: The share of trips that are ridden.
        walk_speed: Metres per second, drawn for each trip.
        ride_speed: Likewise.
        stay_seconds: Drawn for each stay. A user who is at home and picks home stays again.
        errand_share: The share of destinations that are drawn from the whole map.
        centre_share: The centre is this share of the street points, the nearest to their mean. Homes are on the rest.
        start_hour: The time of day of the first slot.
    """

    def __init__(
        self,
        *,
        ride_share: float = 0.4,
        walk_speed: tuple[float, float] = (0.5, 1.5),
        ride_speed: tuple[float, float] = (2.7, 11.1),
        stay_seconds: tuple[float, float] = (120.0, 1200.0),
        errand_share: float = 0.4,
        centre_share: float = 0.25,
        start_hour: float = 6.0,
    ) -> None:
        self._ride_share = checked("ride_share", ride_share, Share)
        self._walk_speed = checked("walk_speed", walk_speed, PositiveRange)
        self._ride_speed = checked("ride_speed", ride_speed, PositiveRange)
        self._stay_seconds = checked("stay_seconds", stay_seconds, _Stays)
        self._errand_share = checked("errand_share", errand_share, Share)
        self._centre_share = checked("centre_share", centre_share, Share)
        self._start_hour = checked("start_hour", start_hour, Hour)

    def reset(self, network: Network, rng: np.random.Generator) -> None:
        """Give each user a home, and put it there two hours before the first slot."""
        if network.streets is None:
            raise InputError("commuters need a street map, and this scenario has none")
        self._slot_seconds = network.slot_seconds
        if max(self._slot_seconds, _WARM_UP_SECONDS) * max(1.0, *self._walk_speed, *self._ride_speed) > MAX_METRES:
            raise InputError(f"slot_seconds or two hours, times the commuters' top speed, is over {MAX_METRES:g} m")
        self._routes = routes = routes_for(network.streets)
        self._key = new_key(rng)
        places = routes.points[routes.destinations].astype(np.float64)
        outwards = np.argsort(np.hypot(*(places - places.mean(axis=0)).T), kind="stable")
        central = min(max(round(self._centre_share * len(places)), 1), len(places) - 1)
        home = rng.choice(outwards[central:], network.users)
        self._habits = _Habits(
            self._ride_share,
            self._walk_speed,
            self._ride_speed,
            self._stay_seconds,
            self._errand_share,
            self._start_hour,
            outwards[:central],
            home,
        )
        self._trips = _Trips(
            point=routes.destinations[home].astype(np.int64),
            way=np.full(network.users, len(routes.head) - 1),
            due=np.full(network.users, -_WARM_UP_SECONDS),
            goal=home.copy(),
            speed=np.ones(network.users),
            begun=np.zeros(network.users, dtype=np.int64),
        )

    def fill(self, block: Block) -> None:
        """Fill `block.x` and `block.y`."""
        times = np.multiply(block.start + np.arange(block.slots), self._slot_seconds, dtype=np.float64)
        _commute(self._routes, self._habits, self._trips, self._key, times, block.x, block.y)


@kernel
def _commute(
    routes: Routes,
    habits: _Habits,
    trips: _Trips,
    key: int,
    times: NDArray[np.float64],
    x: NDArray[np.float32],
    y: NDArray[np.float32],
) -> None:
    """Write a row of positions for each of the times."""
    for k in range(x.shape[1]):
        for row, now in enumerate(times):
            while trips.due[k] < now:
                point, goal = trips.point[k], trips.goal[k]
                if point == routes.destinations[goal]:
                    _begin_stay(routes, habits, trips, key, k)
                else:
                    trips.way[k] = way = routes.first_way[point] + routes.turn[goal, point]
                    trips.point[k] = routes.head[way]
                    trips.due[k] += routes.length[way] / trips.speed[k]
            ahead = (trips.due[k] - now) * trips.speed[k]
            x[row, k] = routes.points[trips.point[k], 0] - routes.heading[trips.way[k], 0] * ahead
            y[row, k] = routes.points[trips.point[k], 1] - routes.heading[trips.way[k], 1] * ahead


@kernel(forceinline=True)
def _begin_stay(routes: Routes, habits: _Habits, trips: _Trips, key: int, k: int) -> None:
    """Draw the stay at this destination, and the next trip by the time of day at which it will start."""
    draw = _DRAWS * (trips.begun[k] * len(trips.begun) + k)
    trips.begun[k] += 1
    trips.way[k] = len(routes.head) - 1
    trips.due[k] += _within(habits.stay_seconds, uniform(key, draw))
    rides = uniform(key, draw + 1) < habits.ride_share
    trips.speed[k] = _within(habits.ride_speed if rides else habits.walk_speed, uniform(key, draw + 2))
    if uniform(key, draw + 3) < habits.errand_share:
        trips.goal[k] = below(key, draw + 4, len(routes.destinations))
    elif uniform(key, draw + 5) < tide(habits.start_hour, trips.due[k]):
        trips.goal[k] = habits.centre[below(key, draw + 4, len(habits.centre))]
    else:
        trips.goal[k] = habits.home[k]


@kernel(forceinline=True)
def _within(ends: tuple[float, float], share: float) -> float:
    return ends[0] + (ends[1] - ends[0]) * share
