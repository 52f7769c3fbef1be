"""Loading `file.py:Class`. Pickles from the first release find `Spec` here."""

from mec_gym._spec.spec import Spec

__all__ = ["Spec"]
