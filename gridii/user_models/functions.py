"""A user's function: where it comes from, a digest of its source, and its way to the workers."""

import ast
import hashlib
import importlib
import inspect
import pickle
import site
import sys
import sysconfig
import textwrap
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, cached_property, lru_cache, partial
from importlib.util import decode_source
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gridii._checks import nearest
from gridii.user_models.model import FunctionFault

_FORM = '"file.py:function" or "package.module:function"'
_importing = threading.RLock()  # sys.path and cloudpickle's list of modules belong to the whole process
_running: set[Path] = set()  # the files that are being run


@cache
def _library_folders() -> tuple[Path, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return *(Path(folder).resolve() for folder in folders), Path(__file__).resolve().parents[1]


@cache
def _is_users(file: str) -> bool:
    """Whether a file is the user's own work, and no part of Python, of an installed package or of gridii."""
    return not any(Path(file).resolve().is_relative_to(folder) for folder in _library_folders())


def described(error: BaseException) -> str:
    """An error with its type, and the last line of the user's that it passed through."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if _is_users(frame.filename)]
    own = [frame for frame in frames if not frame.filename.startswith("<frozen") and not frame.filename.endswith("pyx")]
    place = f" in line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""
    return f"{type(error).__name__} ({str(error).strip():.300}){place}"


# Finding a function


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let ``import`` find the modules in a folder, as it does for a script there."""
    with _importing:
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()
        try:
            yield
        finally:
            with suppress(ValueError):
                sys.path.remove(str(folder))


def _run_file(path: Path) -> ModuleType:
    """Run a file as a module that no one else can import. So it is read afresh, and is pickled by value."""
    if path in _running:
        raise RuntimeError('the file names itself while it runs: put its calls under if __name__ == "__main__"')
    module = ModuleType(f"_gridii_{path.stem}")
    module.__file__ = str(path)
    code = compile(decode_source(path.read_bytes()), path, "exec", dont_inherit=True)
    sys.modules[module.__name__] = module  # where a dataclass looks for it
    _running.add(path)
    try:
        exec(code, vars(module))
    finally:
        _running.discard(path)
        sys.modules.pop(module.__name__, None)
    return module


class Finder:
    """Finds the functions that one spec or argument names. ``folder`` is where their files lie. Each is run once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[str, ModuleType] = {}

    def _module(self, source: str) -> ModuleType:
        if not source.endswith(".py"):
            with _importing_from(self._folder):
                return importlib.import_module(source)
        path = (self._folder / Path(source).expanduser()).resolve()
        if not path.is_file():
            raise FunctionFault(f"there is no file {path}. A file's name counts from the folder of the spec, if any")
        with _importing_from(path.parent):
            return _run_file(path)

    def _named(self, name: str) -> Any:
        source, _, attributes = name.rpartition(":")
        if not source or not attributes:
            raise FunctionFault(f"name it as {_FORM}")
        if source not in self._modules:
            try:
                self._modules[source] = self._module(source)
            except FunctionFault:
                raise
            except (Exception, SystemExit) as error:
                raise FunctionFault(f"{source} raised {described(error)}. Mend that, or check the name") from error
        found: Any = self._modules[source]
        for attribute in attributes.split("."):
            if not hasattr(found, attribute):
                known = [key for key, value in vars(found).items() if callable(value) and not key.startswith("_")]
                raise FunctionFault(f"{source} has no {attribute!r}. {nearest(attribute, known) if known else ''}")
            found = getattr(found, attribute)
        return found

    def __call__(self, role: str, given: Any, fixed: Mapping[str, Any] | None = None) -> "UserFunction":
        """The simulator or the statistic that is ``given`` as an object or by its name."""
        name = name_of(given)
        try:
            function = self._named(given) if isinstance(given, str) else given
            if not callable(function):
                raise FunctionFault(f"it is of the type {type(function).__name__}. Give a function, or {_FORM}")
        except FunctionFault as fault:
            text = f"The {role} {name} cannot be loaded: {str(fault).rstrip('. ')}"
            raise FunctionFault(text) from fault.__cause__
        return UserFunction(role, name, partial(function, **fixed or {}))


def name_of(given: Any) -> Any:
    """How a spec and a cube name a function. Anything else stays as it is."""
    if not callable(given):
        return given
    function = _unwrapped(given)
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


# Its digest


def _unwrapped(function: Any) -> Any:
    """The plain function within partial applications and decorators such as numba's."""
    while isinstance(function := inspect.unwrap(function), partial):
        function = function.func
    return function


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _source(function: FunctionType) -> str:
    """A function's source without its comments and layout, or its byte code if it was typed at a prompt."""
    with suppress(OSError, SyntaxError):
        if function.__name__ != "<lambda>":  # whose source is the whole line around it
            return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
    codes = _codes(function.__code__)
    return repr([(code.co_code, code.co_names, [*_parts(code.co_consts, set())]) for code in codes])


def _parts(item: Any, seen: set[int]) -> Iterator[str]:
    """Yield what decides an item's effect, as far as it can be read: the user's source, and the constants it names.

    Lists, dicts and other objects that a function names may be its scratch space, so they are passed over.
    """
    if isinstance(item, str | bytes | int | float | np.generic):
        yield repr(item)
    elif isinstance(item, tuple):
        for part in item:
            yield from _parts(part, seen)
    elif isinstance(item, partial):
        yield from _parts(item.func, seen)
        yield value_digest([item.args, item.keywords])
    elif callable(item) and id(item) not in seen:
        seen.add(id(item))
        function = _unwrapped(item)
        function = getattr(function, "__func__", function)
        if not isinstance(function, FunctionType):
            function = getattr(type(function), "__call__", None)  # noqa: B004
        if isinstance(function, FunctionType) and _is_users(function.__code__.co_filename):
            yield _source(function)
            yield from _parts(_named_by(function), seen)


def _named_by(function: FunctionType) -> tuple[Any, ...]:
    """A function's defaults, what it closes over, its globals, and what it takes from the user's modules."""
    names = sorted({name for code in _codes(function.__code__) for name in code.co_names})
    found = [function.__defaults__, tuple((function.__kwdefaults__ or {}).values())]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is still empty
            found.append(cell.cell_contents)
    for value in (function.__globals__.get(name) for name in names):
        is_own_module = isinstance(value, ModuleType) and _is_users(getattr(value, "__file__", None) or __file__)
        found += [vars(value).get(name) for name in names] if is_own_module else [value]
    return tuple(found)


def _value_parts(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        value = sorted(value.items(), key=lambda pair: str(pair[0]))
    if isinstance(value, list | tuple):
        for part in value:
            yield from _value_parts(part)
    elif hasattr(value, "__array__"):
        yield repr(np.asarray(value).tolist())
    else:
        yield from _parts(value, set())


def value_digest(value: Any) -> str:
    return hashlib.sha256("\0".join(_value_parts(value)).encode(errors="replace")).hexdigest()


# Its way to the workers


def _packed(function: Any) -> bytes:
    """Pickle a function with the user's modules that it uses by value, so that a worker needs no copy of them."""
    import cloudpickle

    files = {name: getattr(module, "__dict__", {}).get("__file__") for name, module in sys.modules.copy().items()}
    with _importing:
        names = {name for name, file in files.items() if str(file).endswith(".py") and _is_users(file)}
        own = [sys.modules[name] for name in names - cloudpickle.list_registry_pickle_by_value() - {"__main__"}]
        own = list({module.__name__: module for module in own if module.__name__ in names}.values())
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(Exception):  # a module may hold what cannot be pickled, and the workers may have it
                return cloudpickle.dumps(function)
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(function)


@lru_cache(maxsize=8)
def _unpacked(role: str, name: str, packed: bytes) -> "UserFunction":
    """Unpickle a function once in each worker, so that whatever it compiles or remembers is kept."""
    return UserFunction(role, name, pickle.loads(packed))


class UserFunction:
    """A simulator or a statistic. Any error within it becomes a ``FunctionFault`` that names it."""

    def __init__(self, role: str, name: str, function: partial) -> None:
        self.role = role
        self.name = name
        self.function = function

    def __str__(self) -> str:
        return f"The {self.role} {self.name}"

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self.function(*arguments, **keywords)
        except (Exception, SystemExit) as error:
            raise FunctionFault(f"{self} raised {described(error)}") from error

    def array(self, /, *arguments: Any, **keywords: Any) -> np.ndarray:
        """Call it for an array of real numbers."""
        found = self(*arguments, **keywords)
        if type(found) is np.ndarray and found.dtype.char in "dl":  # the usual case, and a fast one
            return found
        with suppress(ValueError):
            if (array := np.asarray(found)).dtype.kind in "fiub":
                return array.astype(np.int64, copy=False) if array.dtype.kind != "f" else array
        kind = getattr(found, "dtype", type(found).__name__)
        raise FunctionFault(f"{self} gave {kind}, where an array of real numbers is needed")

    @property
    def digest(self) -> str:
        """A hash of its source and its fixed arguments, and of the user's functions and constants that it names."""
        return value_digest(self.function)

    @cached_property
    def packed(self) -> bytes:
        try:
            packed = _packed(self.function)
            pickle.loads(packed)
        except Exception as error:
            raise FunctionFault(
                f"{self} cannot be sent to the workers: {described(error)}. Let it use no open file, lock or "
                "connection from outside itself"
            ) from None
        return packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self.role, self.name, self.packed)
