"""Where the modules that released pickles name have gone.

A pickle names each class and function by its module. Importing a module that has moved gives a stand-in, which finds
the public names in ``gridii`` and the others in ``_INTERNAL``. Add a module here whenever one that a pickle can name
moves.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "build": ("pipeline",),
    "builder": ("pipeline",),
    "cube": ("arrays", "contents", "cube", "grid", "layout", "manifest", "opening", "spec", "spec_tables", "urls"),
    "inference": ("batch", "estimate", "fit", "saving", "summary"),
    "model": ("drivers", "simulation"),
    "readers": ("reading",),
    "risk": ("replay", "walk_forward"),
    "series": ("prices", "reading"),
    "storage": ("manifest", "opening", "server"),
}
_CUBES = "results.released_cubes"
_SETTINGS = "markets.backtests.walk_forward:Settings"
# A released name → the module that holds it now, with its present name after a colon if that is another.
_INTERNAL = {
    "fit_from_document": "results.fit",
    "Summary": "results.summary",
    "Plan": _SETTINGS,
    "Settings": _SETTINGS,
    "NoReturnError": "markets.series.prices",
    "NotWhole": "engine.storage.manifest",
    **dict.fromkeys(("Absent", "Unavailable", "Unreachable"), "engine.storage.server"),
    "Arrays": "engine.cube.arrays",
    "Manifest": f"{_CUBES}:ReleasedManifest",
    "Contents": f"{_CUBES}:released_contents",
    **dict.fromkeys(
        ("Axis", "DriverSpec", "Grid", "GridSpec", "Layout", "ModelSpec", "Spec", "Values", "Variable"),
        f"{_CUBES}:Leftover",
    ),
}


def _present(name: str) -> Any:
    """What a released name stands for today."""
    module, _, renamed = _INTERNAL.get(name, "").partition(":")
    if name.startswith("__"):  # such as __file__, which tools ask every module for
        raise AttributeError(name)
    return getattr(importlib.import_module(f"gridii.{module}" if module else "gridii"), renamed or name)


class _MovedModules:
    """A finder and loader for ``sys.meta_path``. It stands last, and so is asked only for what does not exist."""

    def find_spec(self, fullname: str, *_: Any) -> ModuleSpec | None:
        match fullname.split("."):
            case ["gridii", package] if package in _MOVED:
                return ModuleSpec(fullname, self, is_package=True)  # type: ignore[arg-type]
            case ["gridii", package, module] if module in _MOVED.get(package, ()):
                return ModuleSpec(fullname, self)  # type: ignore[arg-type]
        return None

    def create_module(self, _: ModuleSpec) -> None:
        return None  # a plain module will do

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _present


def find_moved_modules() -> None:
    """Let the modules that released pickles name be imported."""
    sys.meta_path.append(_MovedModules())
