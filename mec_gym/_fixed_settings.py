"""Refuses a change to the settings of an environment that is already built, which would otherwise have no effect."""

from collections.abc import Collection
from typing import Any

from mec_gym._errors import InputError
from mec_gym._scenario.settings import Scenario

_FIXED = frozenset({*Scenario.model_fields, "scenario", "network", "reward", "threads"})


def check_changeable(name: str, arguments: Collection[str] = ()) -> None:
    """Refuse the name of a setting, or of one of a wrapper's `arguments`."""
    if name in _FIXED or name in arguments:
        raise InputError(f"{name!r} cannot be changed once an environment is built. Build a new environment with it")


class FixedSettings:
    """For this package's environments and wrappers. Their constructors write such attributes through `vars(self)`."""

    def __setattr__(self, name: str, value: Any) -> None:
        # A researcher's subclass may have a `budget` of its own.
        if name[0] != "_" and type(self).__module__.startswith("mec_gym."):
            check_changeable(name, getattr(self, "_saved_kwargs", ()))
        object.__setattr__(self, name, value)


class FixedUnderWrappers(FixedSettings):
    """For a `gym.Env`. Gymnasium's `set_wrapper_attr` would put a name that no layer has on the outermost one."""

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Set an attribute as Gymnasium does, but raise `InputError` for a setting."""
        if not self.has_wrapper_attr(name):  # type: ignore[attr-defined]
            check_changeable(name, getattr(self, "_saved_kwargs", ()))
        return super().set_wrapper_attr(name, value, force=force)  # type: ignore[misc, no-any-return]
