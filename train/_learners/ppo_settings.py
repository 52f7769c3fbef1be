"""The settings of `mec-train ppo`, which its help lists without importing torch."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mec_gym._setting_types import Count, NonNegative, Positive, Share, Whole, explain


class PPOSettings(BaseModel):
    """A sample is one user's decision in one slot."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    steps: Whole = 3_000_000
    """Samples to train on, rounded up to whole rollouts."""
    users_at_once: Count = 1250
    """Environments are added, up to 64 of each scenario, until they hold this many users."""
    rollout_slots: Annotated[Count, Field(ge=2)] = 16
    minibatches: Count = 16
    epochs: Count = 2
    learning_rate: Positive = 6e-3
    """At the start; it falls to 0 in a straight line."""
    discount: Share = 0.97
    gae_lambda: Share = 0.4
    clip_range: Positive = 0.2
    entropy_bonus: NonNegative = 0.4
    candidates: Count = 25
    passes: Count = 4
    budget_spread: Annotated[Share, Field(lt=1)] = 0.6

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise explain(error, "PPO setting", PPOSettings.model_fields) from None
