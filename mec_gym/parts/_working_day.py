"""The clock that commuters and their demand share."""

from typing import Annotated

from pydantic import Field

from mec_gym._numba.jit import kernel
from mec_gym._setting_types import NonNegative

Hour = Annotated[NonNegative, Field(lt=24)]

_MORNING, _EVENING, _RUSH = 6.0, 16.0, 3.0  # the hours at which the two rushes begin, and how long each lasts
MEAN_TIDE = (_EVENING - _MORNING) / 24


@kernel(forceinline=True)
def tide(start_hour: float, seconds: float) -> float:
    """0 at night and 1 in the working day, with a straight line between the two in each rush."""
    hour = (start_hour + seconds / 3600) % 24
    return min(max(min(hour - _MORNING, _EVENING + _RUSH - hour) / _RUSH, 0.0), 1.0)
