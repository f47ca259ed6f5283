"""What makes two optimizers the same: their settings, and the user's code that they reach."""

import copyreg
import dis
import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from numbers import Real
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .user_modules import imported_files, is_users

VERSION, CODE = "the version of ", "the code of "  # How the labels of such entries begin.
_READABLE = 40  # A container with a shorter text is shown in a refusal, and not its digest.
_REPORTING = ("verbosity", "log_verbosity", "log")
_OURS = ("rmu.", "pymanopt.")


class Identity:
    """A description of some optimizers, which is the same in every process.

    Attributes:
        entries: A text for each setting, each variable that the user's code reads, and so on.
        elaborate: The entries that format version 1 had no way to record.
        unknown: The entries that hold something with no description, such as an open file.
    """

    def __init__(self, optimizers: Mapping[str, Any]) -> None:
        self.entries: dict[str, str] = {}
        self.elaborate: list[str] = []
        self.unknown: list[str] = []
        self._modules: set[str] = set()
        self._met: dict[int, Any] = {}
        self._open: list[int] = []
        for name, optimizer in optimizers.items():
            self._optimizer(name, optimizer)
        self._homes = {type(optimizer).__module__ for optimizer in optimizers.values()}

    def with_files(self) -> "Identity":
        """Add a digest of each of the user's modules that the optimizers import."""
        for module, source in imported_files(self._modules).items():
            self.entries[label := f"{CODE}the module {module}"] = digest(source)
            if module not in self._homes:
                self.elaborate.append(label)
        return self

    def _optimizer(self, name: str, optimizer: Any) -> None:
        kind, attributes = type(optimizer), _attributes(optimizer)
        self.entries[name] = kind.__name__
        package = kind.__module__.partition(".")[0]
        if not is_users(package):
            self.entries[VERSION + package] = str(getattr(sys.modules[package], "__version__", ""))
        if not kind.__module__.startswith(_OURS):
            with suppress(KeyError, OSError, TypeError):
                # A script is edited to extend its own benchmark, so there the class alone counts.
                source = kind if kind.__module__ == "__main__" else sys.modules[kind.__module__]
                self.entries[CODE + name] = digest(inspect.getsource(source).encode())
            self._enter(f"the class of {name}", (kind, sorted(attributes)))
        self._open.append(id(optimizer))
        for key, value in attributes.items():
            if (bare := key.lstrip("_")) in _REPORTING and key != "log":
                continue
            label = f"{name}.{key if bare in attributes else bare}"
            if hasattr(value, "run") and _is_instance(value) and id(value) not in self._open:
                self._optimizer(label, value)
                continue
            self._enter(label, value)
            is_derived = package == "rmu" or (package == "pymanopt" and inspect.isfunction(value))
            if not (is_derived or isinstance(value, Real | str | None)):
                self.elaborate.append(label)
        self._open.pop()

    def _enter(self, label: str, value: Any) -> None:
        text = self._text(value, label)
        is_short = len(text) < _READABLE and text.startswith(("(", "[", "{"))
        is_plain = is_short or isinstance(value, Real | str | None)
        while label in self.entries:  # Two closures may have one name.
            label += "'"
        self.entries[label] = (
            text if is_plain else f"{type(value).__name__} {digest(text.encode())}"
        )

    def _text(self, value: Any, label: str) -> str:
        if isinstance(value, Real):
            is_long = isinstance(value, int) and value.bit_length() > 53  # As a seed may be.
            return repr(value if is_long else float(value))
        if isinstance(value, str | bytes | complex | None):
            return repr(value)
        if id(value) in self._open:
            return "itself"
        self._open.append(id(value))
        try:
            return self._compound(value, label)
        except Exception:
            self.unknown.append(label)
            return type(value).__name__
        finally:
            self._open.pop()

    def _compound(self, value: Any, label: str) -> str:
        def texts(items: Any) -> list[str]:
            return [self._text(item, label) for item in items]

        if type(value) in (tuple, list, dict):
            return f"({', '.join(texts(value.items() if type(value) is dict else value))})"
        if isinstance(value, set | frozenset):
            return f"{{{', '.join(sorted(texts(value)))}}}"
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return f"array{value.dtype, value.shape, digest(value.tobytes())}"
        if isinstance(value, CodeType):
            return str(texts([value.co_code, value.co_names, value.co_consts]))
        if isinstance(value, ModuleType):
            self._modules.add(value.__name__)
            return value.__name__
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value, label)
        if isinstance(value, property):
            return str(texts([value.fget, value.fset]))
        if isinstance(value, cached_property):
            return self._text(value.func, label)
        if callable(wrapped := getattr(value, "__wrapped__", None)):  # As by `jit` or `cache`.
            return self._text(wrapped, label)
        reducer: Any = copyreg.dispatch_table.get(type(value))
        parts = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(parts, str):
            self._modules.add(getattr(value, "__module__", None) or "")
            return parts
        return str(texts([*parts[:3], *(list(items or ()) for items in parts[3:5])]))

    def _class(self, kind: type) -> str:
        names = [f"{kind.__module__}.{kind.__qualname__}"]
        for base in (base for base in kind.__mro__ if is_users(base.__module__)):
            members = {
                key: member
                for key, member in vars(base).items()
                if inspect.isfunction(member) or not key.startswith(("__", "_abc_"))
            }
            names += [base.__qualname__, *members]
            if self._is_new(base, base.__module__):
                for key, member in members.items():
                    self._enter(f"{base.__qualname__}.{key}", member)
        return str(names)

    def _function(self, function: FunctionType, label: str) -> str:
        """Describe its code, and enter each variable that it reads from outside."""
        code, scope = function.__code__, function.__globals__
        home = scope.get("__name__", "__main__")
        if self._is_new(function, home):
            variables = {}
            for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
                with suppress(ValueError):  # It has no value yet.
                    variables[name] = cell.cell_contents
            if is_users(home):
                variables |= self._globals(code, scope)
            for name, value in variables.items():
                self._enter(f"{name} in {label}", value)
        own = code if is_users(home) else f"{home}.{code.co_qualname}"
        return self._text([own, function.__defaults__, function.__kwdefaults__], label)

    def _globals(self, code: CodeType, scope: dict[str, Any]) -> dict[str, Any]:
        steps = list(_instructions(code))
        names = [step.argval for step in steps if step.opcode in dis.hasname]
        read = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        for module in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
            self._modules |= {module, *(f"{module}.{name}" for name in names)}
        found = {name: scope[name] for name in read if name in scope}
        for name, value in list(found.items()):
            if isinstance(value, ModuleType) and is_users(value.__name__):
                found |= {f"{name}.{key}": vars(value)[key] for key in names if key in vars(value)}
        return found

    def _is_new(self, item: Any, module: str) -> bool:
        self._modules.add(module)
        is_new, self._met[id(item)] = id(item) not in self._met, item
        return is_new


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]


def _is_instance(value: Any) -> bool:
    return not isinstance(value, type | ModuleType)


def _attributes(item: Any) -> dict[str, Any]:
    """Return an object's attributes, also those in slots or in a named tuple."""
    slots = {
        name: getattr(item, name)
        for name, _ in inspect.getmembers_static(type(item), inspect.ismemberdescriptor)
        if not name.startswith("__") and hasattr(item, name)
    }
    return getattr(item, "__dict__", {}) | slots | getattr(item, "_asdict", dict)()


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _instructions(inner)
