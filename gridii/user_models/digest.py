"""A digest of all that decides what a user's function does, by which a build knows that it has changed."""

import dis
import hashlib
import random
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gridii.user_models.functions import is_users, users_modules

PYTHON = "{}.{}".format(*sys.version_info)  # whose byte code it is
_PLAIN = str, bytes, int, float, complex, np.generic, type(None), type(...)
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random  # their state is no part of a model


def _hash(parts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()


def _codes(code: CodeType) -> list[CodeType]:
    return [code, *(inner for part in code.co_consts if isinstance(part, CodeType) for inner in _codes(part))]


def _imports(code: CodeType) -> list[str]:
    return [step.argval for step in dis.get_instructions(code) if step.opname in ("IMPORT_NAME", "IMPORT_FROM")]


def _leads_to(package: str, modules: list[str]) -> bool:
    return any(f"{module}.".startswith(f"{package}.") for module in modules)


def _closed_over(function: FunctionType) -> list[Any]:
    found = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is still empty
            found.append(cell.cell_contents)
    return found


class Walk:
    """A walk from a function through the code, classes and data that it names, up to the libraries' doors.

    It reads the byte code that runs, so comments and docstrings do not count, nor does a file that was edited since.
    """

    def __init__(self, root: Any) -> None:
        self.imports: dict[str, ModuleType] = {}  # the user's modules that the code may import as it runs
        self._users = users_modules()
        self._seen: dict[int, tuple[int, Any]] = {}  # it keeps each object, so that no other gets its id
        self._names: set[str] = set()  # that the code may take from a module
        self._imported: set[str] = set()  # the parts of the names in its import statements
        self._modules: list[ModuleType] = []
        self._parts: list[str] = []
        taken: set[tuple[int, str]] = set()
        waiting = [root]
        while waiting:
            self._visit(waiting)
            imported = [name for name in self._users if name.rpartition(".")[2] in self._imported]
            self.imports = {name: own for name, own in sorted(self._users.items()) if _leads_to(name, imported)}
            self._modules += [module for module in self.imports.values() if module not in self._modules]
            held = [(k, name) for k, own in enumerate(self._modules) for name in sorted(self._names & vars(own).keys())]
            waiting = [vars(self._modules[k])[name] for k, name in held if (k, name) not in taken]
            taken.update(held)

    def digest(self, earlier: "Walk") -> str:
        """Its hash. What has changed since a walk before the function's last call is scratch space, and is left out."""
        before = earlier._parts if len(earlier._parts) == len(self._parts) else self._parts
        return f"{PYTHON} {_hash(own for own, other in zip(self._parts, before, strict=True) if own == other)}"

    def _visit(self, waiting: list[Any]) -> None:
        while waiting:
            item = waiting.pop()
            if isinstance(item, _PLAIN):
                self._parts.append(repr(item))
            elif id(item) in self._seen:
                self._parts.append(f"as {self._seen[id(item)][0]}")
            else:
                if not isinstance(item, tuple | frozenset | CodeType):  # which Python may or may not share
                    self._seen[id(item)] = len(self._seen), item
                within = self._within(item)
                self._parts.append(f"{type(item).__name__} of {len(within)}")
                waiting += within

    def _is_librarys(self, kind: type) -> bool:
        return kind.__module__ in sys.modules and kind.__module__ not in (*self._users, "__main__")

    def _within(self, item: Any) -> list[Any]:
        """What stands for an object."""
        match item:
            case FunctionType():
                return self._of_function(item)
            case CodeType():
                steps = [(step.opname, step.argval) for step in dis.get_instructions(item)]
                return [*steps, item.co_exceptiontable, item.co_varnames]
            case ModuleType():
                self._modules += [item] * (item.__name__ not in sys.modules or item.__name__ in self._users)
                return [item.__name__]
            case type() if self._is_librarys(item):
                return [item.__module__, item.__qualname__]
            case type():
                own = [pair for pair in vars(item).items() if isinstance(pair[1], FunctionType) or pair[0][:2] != "__"]
                return [item.__bases__, *own]
            case np.ndarray() if type(item) is np.ndarray and not item.dtype.hasobject:
                return [str(item.dtype), item.shape, hashlib.sha256(item.tobytes()).digest()]
            case set() | frozenset():
                return sorted(item, key=repr)
            case tuple() | list() if type(item) in (tuple, list):
                return list(item)
            case dict() if type(item) is dict:
                return list(item.items())
            case property():
                return [item.fget]
        return self._of_object(item)

    def _of_function(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        if not is_users(code.co_filename):  # if it is a wrapper, it closes over what it wraps
            return [function.__module__, function.__qualname__, *_closed_over(function)]
        codes = _codes(code)
        names = sorted({name for own in codes for name in own.co_names})
        self._names.update(names, (part for own in codes for part in own.co_consts if isinstance(part, str)))
        self._imported.update(part for own in codes for name in _imports(own) for part in name.split("."))
        named = [function.__globals__[name] for name in names if name in function.__globals__ and name[:2] != "__"]
        return [code, function.__defaults__, function.__kwdefaults__, vars(function), *_closed_over(function), *named]

    def _of_object(self, item: Any) -> list[Any]:
        """What pickle would keep of it. Of a library's decorator, such as numba's, that is the function within."""
        kind = type(item)
        if isinstance(item, _GENERATORS) or kind.__module__.startswith("numba.core.types"):  # which hold an address
            return []
        with suppress(Exception):
            if self._is_librarys(kind) and hasattr(item, "__wrapped__"):
                return [item.__wrapped__]
            reduced = item.__reduce_ex__(4)
            return [reduced] if isinstance(reduced, str) else [*reduced[:3], *(list(own or ()) for own in reduced[3:5])]
        return [kind, getattr(item, "__dict__", None)]


def data_digest(value: Any) -> str:
    """A hash of the numbers and the text within a value, which is the same under every Python."""

    def parts(item: Any) -> list[str]:
        if isinstance(item, Mapping):
            item = sorted(item.items(), key=lambda pair: str(pair[0]))
        if isinstance(item, list | tuple):
            return [text for part in item for text in parts(part)]
        if hasattr(item, "__array__"):
            return [repr(np.asarray(item).tolist())]
        return [repr(item)] if isinstance(item, str | bytes | int | float) else []

    return _hash(parts(value))
