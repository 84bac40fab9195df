"""A user's function: finding it, importing its files afresh, and calling it."""

import importlib
import inspect
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from gridii._checks import nearest
from gridii.user_models.statistics import FunctionFault

_FORM = '"file.py:function" or "package.module:function"'
_ALWAYS_LIBRARIES = Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1]
_library_names = {"__main__", "__mp_main__"}  # of the modules that stay in their place
_turn = threading.RLock()  # sys.modules belongs to the whole process, and so does a function's scratch space
_active: list["Modules"] = []  # of the thread whose turn it is
_running: set[str | Path] = set()  # the files that are being imported
_latest: dict[Path, "Modules"] = {}  # of each folder


@cache
def _installed_in(folder: Path) -> frozenset[str]:
    """The top-level files and folders that an installer has put into a folder."""
    records = (record.read_text("utf-8") for record in folder.glob("*.dist-info/RECORD"))
    return frozenset(line.partition(",")[0].partition("/")[0] for record in records for line in record.splitlines())


@cache
def is_users(file: str) -> bool:
    """Whether a file is the user's own work, and no part of Python, of an installed package or of gridii."""
    path = Path(file).resolve()
    if file.startswith("<frozen") or {"site-packages", "dist-packages"} & set(path.parts):
        return False
    return not any(own in _ALWAYS_LIBRARIES or own.name in _installed_in(own.parent) for own in (path, *path.parents))


def is_users_module(module: Any) -> bool:
    """Compiled code can neither be imported twice nor be sent, so it counts as a library."""
    names = vars(module) if type(module) is ModuleType else {}
    if file := names.get("__file__"):
        return str(file).endswith(".py") and is_users(str(file))
    return any(map(is_users, getattr(names.get("__path__"), "_path", ())))  # a folder without __init__.py


def users_modules() -> dict[str, ModuleType]:
    """The user's modules among those that are imported now."""
    names = sys.modules.keys() - _library_names
    found = {name: sys.modules[name] for name in names if is_users_module(sys.modules.get(name))}
    _library_names.update(names - found.keys())
    return found


@contextmanager
def in_place_of_the_users(modules: dict[str, ModuleType]) -> Iterator[None]:
    """Let these be the user's only imported modules. Those that are imported meanwhile are added to them."""
    with _turn:
        aside = {name: sys.modules.pop(name) for name in users_modules()}
        sys.modules.update(modules)
        try:
            yield
        finally:
            modules.update(users_modules())
            for name in modules:
                sys.modules.pop(name, None)
            sys.modules.update(aside)


class _SourceLoader(SourceFileLoader):
    """It never takes cached byte code, which misses an edit that keeps the file's size within one second."""

    def __init__(self, name: str, path: str, sources: dict[Path, bytes]) -> None:
        super().__init__(name, path)
        self._sources = sources

    def get_code(self, fullname: str) -> CodeType:
        self._sources[Path(self.path)] = source = Path(self.path).read_bytes()
        return compile(source, self.path, "exec", dont_inherit=True)


class Modules:
    """The modules in which a function lives. ``with`` gives them, and the process, to one thread at a time.

    With a ``folder`` they are imported afresh, under their real names, as for a script in that folder. They are in
    ``sys.modules`` only within ``with``, so they never meet another folder's, or a version that the user has imported.
    With neither a folder nor ``modules`` the function lives in the process's own.
    """

    def __init__(self, folder: Path | None = None, modules: dict[str, ModuleType] | None = None) -> None:
        self.folder = folder
        self.sources: dict[Path, bytes] = {}  # of the files, as they were imported
        self._modules = modules or {}
        self._exits: list[ExitStack | None] = []

    def __enter__(self) -> None:
        _turn.acquire()
        self._exits.append(self._swap_in() if (self.folder or self._modules) and _active[-1:] != [self] else None)

    def __exit__(self, *error: object) -> None:
        try:
            if undo := self._exits.pop():
                undo.close()
        finally:
            _turn.release()

    def _swap_in(self) -> ExitStack:
        undo = ExitStack()
        undo.enter_context(in_place_of_the_users(self._modules))
        undo.enter_context(suppress(ValueError))  # the user's code may take an item out itself
        _active.append(self)
        undo.callback(_active.pop)
        if self.folder:
            sys.path.insert(0, str(self.folder))
            undo.callback(sys.path.remove, str(self.folder))
            sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
            undo.callback(sys.meta_path.remove, self)
        return undo

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        """The hook that ``import`` calls."""
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader) and is_users(spec.loader.path):
            spec.loader = _SourceLoader(name, spec.loader.path, self.sources)
        return spec

    def imported(self, source: str | Path) -> ModuleType:
        """The module with a name, or that of a file. A file that is named as a library is gets another name."""
        if source in _running:
            raise RuntimeError('the file names itself while it runs: put its calls under if __name__ == "__main__"')
        with self, ExitStack() as undo:
            _running.add(source)
            undo.callback(_running.discard, source)
            if isinstance(source, str):
                return importlib.import_module(source)
            name = source.stem.replace(".", "_")
            if name in sys.stdlib_module_names or (name in sys.modules and name not in users_modules()):
                name = f"_own_{name}"
            if name not in sys.modules:
                spec: Any = spec_from_file_location(name, source, loader=_SourceLoader(name, str(source), self.sources))
                sys.modules[name] = module_from_spec(spec)
                spec.loader.exec_module(sys.modules[name])
            return sys.modules[name]

    @property
    def are_current(self) -> bool:
        """Whether no file holds something else than was imported."""
        return all(not path.is_file() or path.read_bytes() == source for path, source in self.sources.items())


def described(error: BaseException) -> str:
    """An error with its type, and the last line of the user's that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_users(frame.filename) and not frame.filename.endswith("pyx")]
    place = f" in line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
    return f"{type(error).__name__} ({str(error).strip():.300}){place}"


def name_of(given: Any) -> Any:
    """How a spec and a cube name a function: by the plain one within any wrappers. Anything else stays as it is."""
    if not callable(given):
        return given
    while isinstance(given := inspect.unwrap(given), partial):
        given = given.func
    named = given if hasattr(given, "__qualname__") else type(given)
    return f"{named.__module__}:{named.__qualname__}"


@dataclass(eq=False)
class UserFunction:
    """A simulator or a statistic. Any error within it becomes a ``FunctionFault`` that names it."""

    role: str
    name: str
    function: Any
    fixed: dict[str, Any]  # further arguments
    modules: Modules
    is_trusted: bool = True  # which a copy on a worker is once it has given what the original gives
    pickled: tuple = ()  # as a build has packed it for the workers
    calls: int = 0

    def __str__(self) -> str:
        return f"The {self.role} {self.name}"

    def __reduce__(self) -> tuple:
        return self.pickled

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        self.calls += 1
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


class Finder:
    """Finds the functions that one spec or argument names. ``folder`` is where their files lie.

    It imports them afresh, unless it ``reuses`` the last import of files that have not changed since.
    """

    def __init__(self, folder: Path, reuses: bool = False) -> None:
        self._folder = folder.resolve()
        self._known = {place: modules for place, modules in _latest.items() if reuses and modules.are_current}

    def _named(self, name: str, failure: str) -> tuple[Any, Modules]:
        source, _, attributes = name.rpartition(":")
        if not source or not attributes:
            raise FunctionFault(f"{failure}: name it as {_FORM}")
        file = (self._folder / Path(source).expanduser()).resolve() if source.endswith(".py") else None
        if file and not file.is_file():
            raise FunctionFault(f"{failure}: there is no file {file}. A name counts from the spec's folder, if any")
        if (folder := file.parent if file else self._folder) not in self._known:
            importlib.invalidate_caches()
            self._known[folder] = Modules(folder)
        _latest.pop(folder, None)  # which a failed import must not leave to be reused
        try:
            found = self._known[folder].imported(file or source)
        except (Exception, SystemExit) as error:
            raise FunctionFault(f"{failure}: {source} raised {described(error)}. Mend that, or the name") from error
        _latest[folder] = self._known[folder]
        for attribute in attributes.split("."):
            if not hasattr(found, attribute):
                known = [key for key, value in vars(found).items() if callable(value) and not key.startswith("_")]
                hint = nearest(attribute, known) if known else ""
                raise FunctionFault(f"{failure}: {source} has no {attribute!r}. {hint}".rstrip(". "))
            found = getattr(found, attribute)
        return found, self._known[folder]

    def __call__(self, role: str, given: Any, fixed: Mapping[str, Any] | None = None) -> UserFunction:
        """The simulator or the statistic that is ``given`` as an object or by its name."""
        name = name_of(given)
        failure = f"The {role} {name} cannot be loaded"
        function, modules = self._named(given, failure) if isinstance(given, str) else (given, Modules())
        if not callable(function):
            raise FunctionFault(f"{failure}: it is of the type {type(function).__name__}. Give a function, or {_FORM}")
        return UserFunction(role, name, function, dict(fixed or {}), modules)
