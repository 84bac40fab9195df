"""A user's function: where it comes from, and its way to the workers."""

import importlib
import inspect
import pickle
import traceback
import uuid
import weakref
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gridii._checks import nearest
from gridii.errors import BuildError
from gridii.user_models.digest import Walk
from gridii.user_models.model import FunctionFault
from gridii.user_models.modules import Modules, is_users, pickled_in_full

_FORM = '"file.py:function" or "package.module:function"'
_running: set[str | Path] = set()  # the files that are being imported
_latest: dict[Path, Modules] = {}  # of each folder
_originals: weakref.WeakValueDictionary[str, "UserFunction"] = weakref.WeakValueDictionary()  # by their tokens


def described(error: BaseException) -> str:
    """An error with its type, and the last line of the user's that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_users(frame.filename) and not frame.filename.endswith("pyx")]
    place = f" in line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
    return f"{type(error).__name__} ({str(error).strip():.300}){place}"


class Finder:
    """Finds the functions that one spec or argument names. ``folder`` is where their files lie.

    It imports them afresh, unless it ``reuses`` the last import of files that have not changed since.
    """

    def __init__(self, folder: Path, reuses: bool = False) -> None:
        self._folder = folder.resolve()
        self._known = {place: modules for place, modules in _latest.items() if reuses and modules.are_current}

    def _module(self, name: str) -> tuple[ModuleType, Modules]:
        source: str | Path = name
        folder = self._folder
        if name.endswith(".py"):
            source = (folder / Path(name).expanduser()).resolve()
            folder = source.parent
            if not source.is_file():
                raise FunctionFault(f"there is no file {source}. A file's name counts from the spec's folder, if any")
        if source in _running:
            raise RuntimeError('the file names itself while it runs: put its calls under if __name__ == "__main__"')
        if folder not in self._known:
            importlib.invalidate_caches()
            self._known[folder] = _latest[folder] = Modules(folder)
        modules = self._known[folder]
        with modules:
            _running.add(source)
            try:
                return modules.imported(source), modules
            finally:
                _running.discard(source)

    def _named(self, name: str) -> tuple[Any, Modules]:
        source, _, attributes = name.rpartition(":")
        if not source or not attributes:
            raise FunctionFault(f"name it as {_FORM}")
        try:
            found, modules = self._module(source)
        except FunctionFault:
            raise
        except (Exception, SystemExit) as error:
            raise FunctionFault(f"{source} raised {described(error)}. Mend that, or check the name") from error
        for attribute in attributes.split("."):
            if not hasattr(found, attribute):
                known = [key for key, value in vars(found).items() if callable(value) and not key.startswith("_")]
                raise FunctionFault(f"{source} has no {attribute!r}. {nearest(attribute, known) if known else ''}")
            found = getattr(found, attribute)
        return found, modules

    def __call__(self, role: str, given: Any, fixed: Mapping[str, Any] | None = None) -> "UserFunction":
        """The simulator or the statistic that is ``given`` as an object or by its name."""
        name = name_of(given)
        try:
            function, modules = self._named(given) if isinstance(given, str) else (given, Modules())
            if not callable(function):
                raise FunctionFault(f"it is of the type {type(function).__name__}. Give a function, or {_FORM}")
        except FunctionFault as fault:
            text = f"The {role} {name} cannot be loaded: {str(fault).rstrip('. ')}"
            raise FunctionFault(text) from fault.__cause__
        return UserFunction(role, name, function, dict(fixed or {}), modules)


def name_of(given: Any) -> Any:
    """How a spec and a cube name a function: by the plain one within any wrappers. Anything else stays as it is."""
    if not callable(given):
        return given
    while isinstance(given := inspect.unwrap(given), partial):
        given = given.func
    named = given if hasattr(given, "__qualname__") else type(given)
    return f"{named.__module__}:{named.__qualname__}"


def _arrived(token: str, role: str, name: str, packed: bytes, home: bytes) -> "UserFunction":
    """The function itself in the process that it comes from, where unpickling would overwrite the user's classes."""
    return _originals.get(token) or _unpacked(token, role, name, packed, home)


@lru_cache(maxsize=8)
def _unpacked(token: str, role: str, name: str, packed: bytes, home: bytes) -> "UserFunction":
    """Unpickle a function once in each worker, so that whatever it compiles or remembers is kept."""
    modules = pickle.loads(home)
    if not modules.are_current:
        raise BuildError(f"The files of the {role} {name} have changed, and a worker must import them. Start again.")
    try:
        with modules:
            function, fixed, imports = pickle.loads(packed)
    except Exception as error:
        raise BuildError(
            f"A worker cannot load the {role} {name}: {described(error)}. Install what it lacks there. Your own files "
            "are needed only if they hold what cannot be pickled, such as a lock or a C library."
        ) from None
    return UserFunction(role, name, function, fixed, Modules(modules=imports) if imports else modules, is_trusted=False)


class UserFunction:
    """A simulator or a statistic. Any error within it becomes a ``FunctionFault`` that names it.

    A copy on a worker ``is_trusted`` once it has given what the original gives.
    """

    def __init__(
        self, role: str, name: str, function: Any, fixed: dict[str, Any], modules: Modules, is_trusted: bool = True
    ) -> None:
        self.role = role
        self.name = name
        self.function = function
        self.fixed = fixed
        self.modules = modules
        self.is_trusted = is_trusted

    def __str__(self) -> str:
        return f"The {self.role} {self.name}"

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        try:
            with self.modules:
                return self.function(*arguments, **self.fixed, **keywords)
        except (Exception, SystemExit) as error:
            raise FunctionFault(f"{self} raised {described(error)}") from error

    def array(self, /, *arguments: Any, **keywords: Any) -> np.ndarray:
        """Call it for an array of real numbers."""
        found = self(*arguments, **keywords)
        if type(found) is np.ndarray and found.dtype.char in "dl":  # the usual case, and a fast one
            return found
        with suppress(ValueError, TypeError):
            array = np.asarray(found)
            if array.dtype.kind == "O" and hasattr(found, "dtypes"):  # a data frame with a column of truth values
                array = np.asarray(found * 1)
            if array.dtype.kind in "fiub":
                return array.astype(np.int64, copy=False) if array.dtype.kind != "f" else array
        kind = getattr(found, "dtype", type(found).__name__)
        raise FunctionFault(f"{self} gave {kind}, where an array of real numbers is needed")

    def walk(self) -> Walk:
        """Take it after some calls, which fill the function's caches and import what it needs."""
        with self.modules:
            return Walk((self.function, self.fixed))

    @cached_property
    def packed(self) -> tuple[str, str, str, bytes, bytes]:
        """It travels in full. If its module holds what cannot be pickled, the workers import that."""
        import cloudpickle

        home = Modules()
        try:
            with self.modules:
                try:
                    packed = pickled_in_full((self.function, self.fixed, self.walk().imports))
                except Exception:
                    packed = cloudpickle.dumps((self.function, self.fixed, {}))
                    home = self.modules.elsewhere()
        except Exception as error:
            raise FunctionFault(
                f"{self} cannot be sent to the workers: {described(error)}. Let it use no open file, lock or "
                "connection from outside itself"
            ) from None
        _originals[token := uuid.uuid4().hex] = self
        return token, self.role, self.name, packed, pickle.dumps(home)

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, self.packed
