"""Holding back the cycle collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes millions of tuples and next to no cycles, which it would scan in vain."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def collect_fully_less_often() -> None:
    """For a process that must answer soon. A pass over a large network halts it for seconds."""
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 10_000)


@contextmanager
def full_collections_rare() -> Iterator[None]:
    """Do as :func:`collect_fully_less_often`, but only in a block that must keep time."""
    thresholds = gc.get_threshold()
    collect_fully_less_often()
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
