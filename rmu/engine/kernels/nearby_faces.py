"""The end of a local support search: solve every face next to a column's. The lanes are faces."""

from typing import Any

import numpy as np

from rmu.core.checks import Array

from .jit import helper, kernel
from .lanes import WIDTH, spread
from .one_face import PRECISE, face_arrays, solve_face


@kernel
def search_nearby_faces(gram: Array, products: Array, penalty: float, shares: Array) -> None:
    """Improve each column of `shares` until no face one drop, addition or swap away is better."""
    rank, count = products.shape
    face, queue = face_arrays(rank), np.empty((WIDTH + 2, rank), np.intp)
    for column in range(count):
        own = gram if gram.ndim == 2 else gram[:, :, column]
        b, h, cost, move = products[:, column], shares[:, column], np.inf, 0
        while move < 4:  # Bit 0 of a move drops a member, and bit 1 adds one.
            lower = _try_faces(own, b, penalty, h, cost, face, queue, move & 1, move >> 1)
            cost, move = lower, 1 if lower < cost else move + 1


@helper
def _try_faces(
    gram: Array,
    b: Array,
    penalty: float,
    h: Array,
    lowest: float,
    face: Any,
    queue: Array,
    drops: int,
    additions: int,
) -> float:
    """Solve each face made by dropping and adding 0 or 1 members. Put any better point in h.

    `queue` has a row for each lane's face, one for the members, and one for the other entries.
    """
    matrix, linear, found = face[:3]
    members, outsiders, held = queue[WIDTH], queue[WIDTH + 1], 0
    for i in range(len(h)):
        members[held], outsiders[i - held] = i, i
        held += h[i] > 0
    size, choices = held - drops + additions, len(h) - held if additions else 1
    total = choices * (held if drops else 1) if size > 0 else 0
    for first in range(0, total, WIDTH):
        for lane in range(WIDTH):
            dropped, added = divmod(min(first + lane, total - 1), choices)
            for i in range(held - drops):
                queue[lane, i] = members[i + (drops > 0 and i >= dropped)]
            if additions:  # In order, since the last member is the one to be eliminated.
                place = size - 1
                while place > 0 and queue[lane, place - 1] > outsiders[added]:
                    queue[lane, place] = queue[lane, place - 1]
                    place -= 1
                queue[lane, place] = outsiders[added]
            for i in range(size):
                linear.values[i, lane] = b[queue[lane, i]]
                for j in range(i + 1):
                    matrix.values[i * size + j, lane] = gram[queue[lane, i], queue[lane, j]]
        linear[0] = solve_face(face, size, penalty, spread(lowest), PRECISE)
        for lane in range(WIDTH):
            if linear.values[0, lane] < lowest - 1e-14:
                lowest = linear.values[0, lane]
                for i in range(len(h)):
                    h[i] = 0.0
                for i in range(size):
                    h[queue[lane, i]] = found.values[i, lane]
    return lowest
