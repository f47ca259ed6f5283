"""The global support search: the best of the minima inside all the faces of the simplex."""

from typing import Any

import numpy as np

from rmu.core.checks import Array

from .jit import helper, kernel
from .lanes import WIDTH, any_lane, minimum, spread, where
from .memory import lane_array, load
from .one_face import PRECISE, face_arrays, solve_face


@kernel
def search_all_faces(
    gram: Array, products: Array, penalty: float, screens: Any, supports: Array, shares: Array
) -> None:
    """Fill `shares` with each column's best point over every face. The lanes are columns.

    Each column first solves the face in `supports`, which is then updated. Against that cost, each
    other face's screen (see `engine.screens`) lets through the few columns that it could improve.
    """
    rank, count = products.shape
    face, b = face_arrays(rank), lane_array(rank)
    lowest, queue = np.empty((1, count)), np.empty(count + WIDTH, np.intp)
    matrix, linear, h = face[:3]
    # The columns that share a guess form a chain, from `firsts` through `links`.
    guesses, links = np.empty(count, np.intp), np.empty(count, np.intp)
    firsts = np.empty(1 << rank, np.intp)
    for subset in range(len(firsts)):
        firsts[subset] = -1
    for column in range(count - 1, -1, -1):
        subset = 0
        for i in range(rank):
            subset += supports[i, column] << i
        lowest[0, column], guesses[column] = np.inf, subset
        links[column], firsts[subset] = firsts[subset], column
    for turn in range(2 * len(screens.sizes)):
        index, queued = turn % len(screens.sizes), 0
        size, members, subset = screens.sizes[index], screens.members[index], screens.subsets[index]
        if turn == index:
            column = firsts[subset]
            while column >= 0:
                queue[queued], column = column, links[column]
                queued += 1
        else:
            for k in range(_screen(screens, index, products, lowest, b, queue)):
                queue[queued] = column = queue[k]
                queued += guesses[column] != subset
        for first in range(0, queued, WIDTH):
            if gram.ndim == 2:
                for i in range(size):
                    for j in range(i + 1):
                        matrix[i * size + j] = gram[members[i], members[j]]
            for lane in range(WIDTH):
                column = queue[min(first + lane, queued - 1)]
                b.values[0, lane] = lowest[0, column]
                for i in range(size):
                    linear.values[i, lane] = products[members[i], column]
                    if gram.ndim == 3:
                        for j in range(i + 1):
                            matrix.values[i * size + j, lane] = gram[members[i], members[j], column]
            b[0] = solve_face(face, size, penalty, b[0], PRECISE)
            for lane in range(min(WIDTH, queued - first)):
                column = queue[first + lane]
                if b.values[0, lane] < lowest[0, column]:
                    lowest[0, column] = b.values[0, lane]
                    for i in range(rank):
                        shares[members[i], column] = h.values[i, lane] if i < size else 0.0
                        supports[members[i], column] = i < size


@helper
def _screen(screens: Any, index: int, products: Array, lowest: Array, b: Any, queue: Array) -> int:
    """Queue the columns for which a face may hold a minimum below `lowest`. Return their number."""
    size, count, queued = screens.sizes[index], products.shape[1], 0
    members, inverse = screens.members[index], screens.inverses[index]
    center, least = screens.centers[index], screens.least_shares[index]
    for first in range(0, count, WIDTH):
        for i in range(size):
            b[i] = load(products, members[i], first, False)
        bound, margin = spread(screens.least_costs[index]), spread(1.0)
        for i in range(size):
            plain = spread(center[i])
            for j in range(size):
                plain += inverse[i, j] * b[j]
            bound -= 0.25 * b[i] * (plain + center[i])
            margin = minimum(margin, plain - least[i])
        passes = (margin >= 0.0) & (bound < load(lowest, 0, first, False))
        if any_lane(passes):
            b[0] = where(passes, 1.0, 0.0)
            for lane in range(min(WIDTH, count - first)):
                queue[queued] = first + lane
                queued += b.values[0, lane] > 0
    return queued
