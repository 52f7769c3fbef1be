"""How the learners run torch."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

FUSED = torch.__version__ >= "2.4"  # before that, the faster form of Adam needs a GPU


@contextmanager
def one_thread() -> Iterator[None]:
    """The network is too small to gain from more, and the order of sums would depend on how many there are."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
