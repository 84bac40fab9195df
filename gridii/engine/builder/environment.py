"""Whether another process would compute the same numbers as this one."""

import platform
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from gridii import _version
from gridii.errors import BuildError

# Raised whenever a change to the noise, the kernel or a statistic changes a cube's numbers beyond rounding.
ENGINE = 1
_ANSWER_SECONDS = 10.0  # how long a worker may take to report
# What a worker is asked, as source text, which needs no unpickling. Any release of gridii can answer the first.
_QUESTIONS = (
    "{'gridii': __import__('gridii').__version__}",
    f"__import__('importlib').import_module({__name__!r}).Environment.here().report",
)


@cache
def library_versions() -> dict[str, str]:
    """The versions that a cube records as having built it."""
    libraries = {name: version(name) for name in ("numpy", "numba", "zarr")}
    return {"gridii": _version.__version__, "python": platform.python_version(), **libraries}


def _major(version: str) -> str:
    return version.partition(".")[0]


def _minor(version: str) -> str:
    return ".".join(version.split(".")[:2])


@dataclass(frozen=True)
class Environment:
    """What decides a process's numbers: its versions, its engine, and a few draws of NumPy's random stream."""

    report: dict[str, Any]

    @classmethod
    def here(cls) -> "Environment":
        """The environment of the process that calls it."""
        import gridii

        stream = np.random.Generator(np.random.PCG64(np.random.SeedSequence(1, spawn_key=(2, 3))))
        versions = {"python": platform.python_version(), "gridii": gridii.__version__, "numpy": np.__version__}
        return cls(versions | {"engine": ENGINE, "draws": stream.random(4).tolist()})

    def _objection(self, other: dict[str, Any] | Exception) -> str | None:
        """Say why another process cannot do this one's work, as a clause without its subject, or return None.

        ``other`` is all or part of its report, or the error that it raised when asked for one.
        """
        ours = self.report
        if isinstance(other, ModuleNotFoundError):
            module = other.name or "gridii"
            if module.startswith("gridii."):
                return f"has another version of gridii than the client's {ours['gridii']}: it lacks {module}"
            return f"has no {module.partition('.')[0]} installed"
        if isinstance(other, Exception):  # a worker that is lost just now is no objection
            return f"cannot import gridii ({other})" if isinstance(other, ImportError) else None
        theirs = ours | other
        if _minor(theirs["python"]) != _minor(ours["python"]):
            return f"has Python {theirs['python']}, and the client has {ours['python']}"
        if theirs["gridii"] != ours["gridii"]:
            return f"has gridii {theirs['gridii']}, and the client has {ours['gridii']}"
        if theirs["engine"] != ours["engine"]:
            return f"has a gridii that gives other numbers: engine {theirs['engine']}, not {ours['engine']}"
        if _major(theirs["numpy"]) != _major(ours["numpy"]) or theirs["draws"] != ours["draws"]:
            return f"has NumPy {theirs['numpy']}, which gives other numbers than the client's {ours['numpy']}"
        return None

    def _require(self, reports: dict[str, Any]) -> None:
        """Raise an error that names the processes whose reports differ. The keys say who gave each report."""
        objections = [f"{who} {text}" for who, report in reports.items() if (text := self._objection(report))]
        if objections:
            more = f" (and {len(objections) - 3} more)" if len(objections) > 3 else ""
            raise BuildError(
                f"The cluster cannot do this work: {'; '.join(objections[:3])}{more}. Install the "
                "same versions everywhere."
            )

    def require_here(self) -> None:
        """On a worker that was sent the client's environment: raise an error if its own differs."""
        self._require({f"a worker on {platform.node()}": self.here().report})

    def require_on(self, client: Any) -> None:
        """On the client: raise an error if the scheduler's Python or any worker's environment differs.

        Python's versions come first, from dask itself: code from another Python can crash the process it reaches.
        """
        with suppress(TimeoutError):  # a worker is frozen. Each task checks its worker too
            found = client.sync(client.get_versions, callback_timeout=_ANSWER_SECONDS)
            hosts = {"the scheduler": found["scheduler"]} | _workers(found["workers"])
            self._require({who: {"python": _minor(versions["host"]["python"])} for who, versions in hosts.items()})
            for question in _QUESTIONS:
                answers = client.run(eval, question, {}, on_error="return", callback_timeout=_ANSWER_SECONDS)
                self._require(_workers(answers))


def _workers(answers: dict[str, Any]) -> dict[str, Any]:
    return {f"the worker {address}": answer for address, answer in answers.items()}
