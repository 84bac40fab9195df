"""Whether another process would compute the same numbers as this one."""

import platform
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from gridii import _version
from gridii.errors import BuildError

# Raised whenever a change to the noise, the kernel or a statistic changes a cube's numbers beyond rounding.
ENGINE = 1


@cache
def library_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "zarr")}
    return {"gridii": _version.__version__, "python": platform.python_version(), **libraries}


def _describe() -> Any:
    """A function that reports on the process it runs in. Being nested, it is sent by value and needs no gridii."""

    def describe() -> dict[str, Any]:
        try:
            import numpy

            import gridii
        except ImportError as error:
            return {"missing": error.name}
        stream = numpy.random.Generator(numpy.random.PCG64(numpy.random.SeedSequence(1, spawn_key=(2, 3))))
        return {"gridii": gridii.__version__, "numpy": numpy.__version__, "draws": stream.random(4).tolist()}

    return describe


@dataclass(frozen=True)
class Environment:
    report: dict[str, Any]

    @classmethod
    def here(cls) -> "Environment":
        return cls(_describe()())

    def _objection(self, other: dict[str, Any]) -> str | None:
        ours = self.report
        if "missing" in other:
            return f"has no {other['missing']} installed"
        if other["gridii"] != ours["gridii"]:
            return f"has gridii {other['gridii']}, and the client has {ours['gridii']}"
        if other["numpy"].split(".")[0] != ours["numpy"].split(".")[0] or not np.array_equal(
            other["draws"], ours["draws"]
        ):
            return f"has NumPy {other['numpy']}, which gives other numbers than the client's {ours['numpy']}"
        return None

    def _require(self, reports: dict[str, dict[str, Any]]) -> None:
        objections = [f"{who} {text}" for who, report in reports.items() if (text := self._objection(report))]
        if objections:
            more = f" (and {len(objections) - 3} more)" if len(objections) > 3 else ""
            raise BuildError(
                f"The cluster cannot do this work: {'; '.join(objections[:3])}{more}. Install the "
                "same versions everywhere."
            )

    def require_here(self) -> None:
        self._require({f"a worker on {platform.node()}": _describe()()})

    def require_on(self, client: Any) -> None:
        reports = client.run(_describe(), on_error="ignore")  # a worker that is lost just now is no objection
        # The scheduler unpickles the tasks, so it needs gridii as well.
        self._require(
            {f"the worker {address}": report for address, report in reports.items()}
            | {"the scheduler": client.run_on_scheduler(_describe())}
        )
