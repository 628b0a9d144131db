"""Which ranks a shape allows, and how many unknowns they bring."""

import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

from ttrie._arrays import Cores
from ttrie._limits import MAX_RANK

Shape: TypeAlias = tuple[int, ...]
Rank: TypeAlias = tuple[int, ...]
"""The d + 1 bond sizes of a train, with 1 at both ends."""


def shape_of(cores: Cores) -> Shape:
    """Return the mode sizes of a train."""
    return tuple(int(core.shape[1]) for core in cores)


def rank_of(cores: Cores) -> Rank:
    """Return the d + 1 bond sizes of a train."""
    return (1, *[int(core.shape[2]) for core in cores])


def unknowns(shape: Shape, rank: Rank) -> int:
    """Return the dimension of the manifold of tensors of this shape and rank."""
    entries = sum(rank[k] * size * rank[k + 1] for k, size in enumerate(shape))
    return entries - sum(bond * bond for bond in rank[1:-1])


def capped_rank(shape: Shape, ceiling: int | Sequence[int]) -> Rank:
    """Return the largest possible rank under `ceiling`: one number, or d + 1."""
    inner = [ceiling] * (len(shape) - 1) if isinstance(ceiling, int) else ceiling[1:-1]
    rank = [1, *inner, 1]
    for k, size in enumerate(shape):
        rank[k + 1] = min(rank[k + 1], rank[k] * size)
    for k, size in reversed(list(enumerate(shape))):
        rank[k] = min(rank[k], size * rank[k + 1])
    return tuple(rank)


def parse_rank(shape: Shape, rank: Any) -> Rank:
    """Check a user's rank: an int, which is capped per bond, or d - 1 or d + 1 of them."""
    order = len(shape)
    try:
        given = [_whole(bond) for bond in rank]
    except TypeError:
        return _within_limit(capped_rank(shape, _whole(rank)))
    if len(given) == order - 1:
        given = [1, *given, 1]
    if len(given) != order + 1 or given[0] != 1 or given[-1] != 1:
        raise ValueError(
            f"rank must be one integer, {order - 1} of them (one per bond), or {order + 1} "
            f"that start and end with 1, got {rank!r}"
        )
    for bond, limit in enumerate(capped_rank(shape, given)):
        if given[bond] > limit:
            raise ValueError(
                f"rank {given[bond]} is impossible at bond {bond} (between modes {bond - 1} and "
                f"{bond}): shape {shape} and the other ranks allow at most {limit}; lower it, "
                "or give a single integer, which is capped per bond"
            )
    return _within_limit(tuple(given))


def _whole(value: Any) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"rank must be an integer or a sequence of integers, got {value!r}")
    if (bond := operator.index(value)) < 1:
        raise ValueError(f"rank must be at least 1 at every bond, got {bond}")
    return bond


def _within_limit(rank: Rank) -> Rank:
    if max(rank) > MAX_RANK:
        raise ValueError(f"rank must be at most {MAX_RANK}, got {max(rank)}; lower it")
    return rank
