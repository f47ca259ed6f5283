"""Points and tangent vectors are arrays, or lists and tuples of them, as in a `Product`."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .checks import Array

_BRANCHES = list, tuple
_NONE = np.empty(0)
_THREADED = 10_000  # Entries, above which OpenBLAS shares a dot product among its threads.


class Vectors(list):
    """A tangent vector for each factor of a product, with the arithmetic of one vector."""

    __array_ufunc__ = None  # A NumPy number then leaves `*` to this class.

    def __add__(self, other: Any) -> "Vectors":
        return Vectors(map(operator.add, self, other))

    def __sub__(self, other: Any) -> "Vectors":
        return Vectors(map(operator.sub, self, other))

    def __mul__(self, number: Any) -> "Vectors":
        return Vectors([a * number for a in self])

    def __truediv__(self, number: Any) -> "Vectors":
        return self * (1 / number)

    def __neg__(self) -> "Vectors":
        return self * -1.0

    __iadd__, __imul__, __rmul__ = __add__, __mul__, __mul__


def leaves(tree: Any) -> list[Array]:
    """Return the arrays in a tree."""
    return [a for part in tree for a in leaves(part)] if isinstance(tree, _BRANCHES) else [tree]


def tree_map(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """Apply a function to the matching arrays of some trees, keeping the first one's classes."""
    if not isinstance(tree, _BRANCHES):
        return function(tree, *others)
    parts = [tree_map(function, *group) for group in zip(tree, *others, strict=True)]
    return getattr(tree, "_make", type(tree))(parts)


def flatten(tree: Any) -> Array:
    """Return the entries of a tree as one real vector, which may share an array's memory.

    A complex entry gives two: its real part, then its imaginary part.
    """
    if type(tree) is np.ndarray and tree.dtype.kind == "f":
        return tree.ravel()
    if isinstance(tree, _BRANCHES):
        return np.concatenate([_NONE, *map(flatten, tree)])
    entries = np.ravel(tree)
    return entries.astype(complex, copy=False).view(float) if entries.dtype.kind == "c" else entries


def size_of(tree: Any) -> int:
    """Return the length that `flatten` would give."""
    return sum(np.size(array) * (1 + np.iscomplexobj(array)) for array in leaves(tree))


def unflatten(entries: Array, like: Any) -> Any:
    """Undo `flatten`."""
    if type(like) is np.ndarray and like.dtype.kind == "f":
        return entries.reshape(like.shape)
    end = 0

    def take(array: Array) -> Array:
        nonlocal end
        is_complex = array.dtype.kind == "c"
        start, end = end, end + array.size * (1 + is_complex)
        part = entries[start:end]
        return (np.ascontiguousarray(part).view(complex) if is_complex else part).reshape(
            array.shape
        )

    return tree_map(take, like)


def regroup(arrays: Iterable[Any], like: Any) -> Any:
    """Undo `leaves`."""
    remaining = iter(arrays)
    return tree_map(lambda _: next(remaining), like)


def is_finite(tree: Any) -> bool:
    """Say whether a tree is free of NaN and infinity."""
    if isinstance(tree, _BRANCHES):
        return all(map(is_finite, tree))
    is_short = type(tree) is np.ndarray and tree.size <= _THREADED and tree.dtype == float
    return (is_short and math.isfinite(np.vdot(tree, tree))) or bool(np.isfinite(tree).all())


def copied(tree: Any) -> Any:
    """Return a copy for a user's function, which may change its argument or reuse its result."""
    if type(tree) is list:
        return list(map(copied, tree))
    return tree.copy() if type(tree) is np.ndarray else tree_map(np.array, tree)


def choose(mask: Any, a: Any, b: Any) -> Any:
    """Take `a` where the mask holds and `b` elsewhere: for each column, or once for all."""
    if isinstance(mask, np.ndarray) and mask.ndim:
        return np.where(mask, a, b)
    return a if mask else b


def anywhere(mask: Any) -> bool:
    """Say whether a mask holds for some column, or at all."""
    return bool(mask.any() if isinstance(mask, np.ndarray) else mask)


def ratio(numerator: Any, denominator: Any, otherwise: Any = 0.0) -> Any:
    """Divide where the denominator is positive."""
    usable = denominator > 0
    if usable is np.True_ or usable is True:
        return numerator / denominator
    return np.where(usable, numerator / np.where(usable, denominator, 1.0), otherwise)[()]


def dot(a: Array, b: Array) -> Any:
    """Return the sum of the products of two real arrays' entries.

    For a long one BLAS would wake its threads, which then spin on the cores that our kernels need.
    """
    return np.vdot(a, b) if a.size <= _THREADED else np.einsum("i,i->", a.ravel(), b.ravel())
