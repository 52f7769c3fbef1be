"""Long-term constraints beside the migration budget, for a scenario's `constraints`.

Each has a virtual queue Z of its own: Z = max(Z + excess, 0), and Z x excess is added to the drift-plus-penalty. The
excess has no unit, so the unit of a usage changes no decision.
"""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from mec_gym._model.term_values import as_term
from mec_gym._setting_types import NonNegative, Positive, check_fields

__all__ = ["Budget", "Deadline"]


@dataclass(frozen=True)
class Budget:
    """On average over the slots, the sum of a term over the active users is at most `limit`.

    Args:
        usage: A term, such as `mec_gym.terms.Energy()`, or its spec.
        limit: The mean usage allowed per slot, above 0.
    """

    usage: Any
    limit: float

    def __post_init__(self) -> None:
        check_fields(self, usage=_Term, limit=_Limit)

    def excess(self, usage: Any, active: Any, network: Any) -> Any:
        """Return what a slot with this usage, and this number of active users, adds to the queue."""
        return (usage / self.limit - 1) * network.mean_active

    def excess_per_unit(self, network: Any) -> float:
        """Return what one more unit of usage adds to the excess."""
        return float(network.mean_active / self.limit)

    def of_limit(self, mean_usage: Any, mean_active: Any) -> Any:
        """Return the share of the limit that an episode used."""
        return mean_usage / self.limit


@dataclass(frozen=True)
class Deadline:
    """In at most `share` of the active users' slots, latency is above `seconds`. Its usage counts such users.

    Args:
        seconds: The deadline.
        share: The share of misses allowed, above 0.
    """

    seconds: float
    share: float

    def __post_init__(self) -> None:
        check_fields(self, seconds=NonNegative, share=_MissedShare)

    def excess(self, usage: Any, active: Any, network: Any) -> Any:
        """Return what a slot with this usage, and this number of active users, adds to the queue."""
        return usage / self.share - active

    def excess_per_unit(self, network: Any) -> float:
        """Return what one more miss adds to the excess."""
        return 1 / self.share

    def of_limit(self, mean_usage: Any, mean_active: Any) -> Any:
        """Return the share of the limit that an episode used."""
        return mean_usage / (self.share * (mean_active or 1.0))


_Term = Annotated[Any, PlainValidator(as_term)]
_Limit = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_MissedShare = Annotated[Positive, Field(le=1)]
