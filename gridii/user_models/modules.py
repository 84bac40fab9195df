"""The user's own modules: telling them from libraries, importing them afresh, and sending them to the workers."""

import importlib
import io
import marshal
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, cached_property, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_ALWAYS_LIBRARIES = Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1]
_CACHED_FUNCTION = type(cache(int))
_library_names = {"__main__", "__mp_main__"}  # of the modules that stay in their place
_turn = threading.RLock()  # sys.modules belongs to the whole process, and so does a function's scratch space
_active: list["Modules"] = []  # of the thread whose turn it is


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
    return not any(
        part in _ALWAYS_LIBRARIES or part.name in _installed_in(part.parent) for part in (path, *path.parents)
    )


def _is_users_module(module: Any) -> bool:
    """Compiled code can neither be imported twice nor be sent, so it counts as a library."""
    names = vars(module) if type(module) is ModuleType else {}
    if file := names.get("__file__"):
        return str(file).endswith(".py") and is_users(str(file))
    return any(map(is_users, getattr(names.get("__path__"), "_path", ())))  # a folder without __init__.py


def users_modules() -> dict[str, ModuleType]:
    """The user's modules among those that are imported now."""
    names = sys.modules.keys() - _library_names
    found = {name: sys.modules[name] for name in names if _is_users_module(sys.modules.get(name))}
    _library_names.update(names - found.keys())
    return found


@contextmanager
def _in_place_of_the_users(modules: dict[str, ModuleType]) -> Iterator[None]:
    """Let these be the user's only imported modules. Those that are imported meanwhile are added to them."""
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
        self._folder = folder
        self._modules = modules or {}
        self._sources: dict[Path, bytes] = {}
        self._exits: list[Any] = []

    def __enter__(self) -> None:
        _turn.acquire()
        swap = self._swapped_in() if (self._folder or self._modules) and _active[-1:] != [self] else None
        self._exits.append(swap)
        if swap:
            swap.__enter__()

    def __exit__(self, *error: object) -> None:
        try:
            if swap := self._exits.pop():
                swap.__exit__(None, None, None)
        finally:
            _turn.release()

    @contextmanager
    def _swapped_in(self) -> Iterator[None]:
        added: list[tuple[list[Any], int, Any]] = [(_active, len(_active), self)]
        if self._folder:
            added += [(sys.path, 0, str(self._folder)), (sys.meta_path, sys.meta_path.index(PathFinder), self)]
        with _in_place_of_the_users(self._modules):
            for items, place, item in added:
                items.insert(place, item)
            try:
                yield
            finally:
                for items, _, item in added:
                    with suppress(ValueError):
                        items.remove(item)

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        """The hook that ``import`` calls."""
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader) and is_users(spec.loader.path):
            spec.loader = _SourceLoader(name, spec.loader.path, self._sources)
        return spec

    def imported(self, source: str | Path) -> ModuleType:
        """The module with a name, or that of a file. A file that is named as a library is gets another name."""
        with self:
            if isinstance(source, str):
                return importlib.import_module(source)
            name = source.stem.replace(".", "_")
            if name in sys.stdlib_module_names or (name in sys.modules and name not in users_modules()):
                name = f"_own_{name}"
            if name not in sys.modules:
                spec = spec_from_file_location(name, source, loader=_SourceLoader(name, str(source), self._sources))
                assert spec and spec.loader  # noqa: PT018
                sys.modules[name] = module_from_spec(spec)
                try:
                    spec.loader.exec_module(sys.modules[name])
                except BaseException:
                    del sys.modules[name]
                    raise
            return sys.modules[name]

    def elsewhere(self) -> "Modules":
        """The same files for another process to import, of which none is imported yet."""
        found = Modules(self._folder)
        found._sources = dict(self._sources)
        return found

    @property
    def are_current(self) -> bool:
        """Whether no file holds something else than was imported."""
        return all(not path.is_file() or path.read_bytes() == source for path, source in self._sources.items())


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return lru_cache(**settings)(function)


def pickled_in_full(value: Any) -> bytes:
    """Pickle a value with the user's functions, classes and modules, so that a worker needs no file."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if _is_users_module(item):  # its contents come later, since they may hold the module
                hidden = "__builtins__", "__loader__", "__spec__", "__path__"
                names = {name: part for name, part in vars(item).items() if name not in hidden}
                return ModuleType, (item.__name__,), names | ({"__path__": []} if "__path__" in vars(item) else {})
            if isinstance(item, _CACHED_FUNCTION) and getattr(item, "__module__", "__main__") not in libraries:
                return _cached, (item.__wrapped__, item.cache_parameters())
            if isinstance(item, CodeType):  # with the name of its file, which cloudpickle drops, for an error's text
                return marshal.loads, (marshal.dumps(item),)
            if type(item) is cached_property:  # which holds a lock
                return cached_property, (item.func,), {"attrname": item.attrname}
            return super().reducer_override(item)

    # cloudpickle, and numba's copy of it, send in full whatever they cannot import.
    with _turn, _in_place_of_the_users({}):
        libraries = sys.modules.keys() - {"__main__"}
        Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()
