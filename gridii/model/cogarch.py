"""One COGARCH(1,1) process."""

from dataclasses import dataclass

from gridii._checks import positive
from gridii.errors import ParameterError
from gridii.model import exponent
from gridii.model.drivers import Driver, checked_driver


@dataclass(frozen=True)
class Cogarch:
    """dG = σ dL and dσ² = (β − ησ²) dt + φσ² d[L]ᵈ, where [L]ᵈ sums the squared jumps of the driver L."""

    beta: float
    eta: float
    phi: float
    driver: Driver

    def __post_init__(self) -> None:
        for name in "beta", "eta", "phi":
            object.__setattr__(self, name, positive(name, getattr(self, name)))
        checked_driver(self.driver)

    def psi(self, p: float) -> float:
        """Ψ(p). Returns have a finite moment of order 2p when it is negative."""
        return float(exponent.psi(p, self.eta, self.phi, self.driver))

    @property
    def lam(self) -> float:
        """λ = η − ∫log(1 + φx²) ν(dx), the rate at which a high σ² falls along a typical path."""
        return self.eta - float(exponent.log_growth(self.phi, self.driver))

    def at_spacing(self, delta: float) -> "Cogarch":
        """The process whose returns at spacing 1 have the law of this one's at spacing ``delta``."""
        return Cogarch(self.beta * delta**2, self.eta * delta, self.phi * delta, self.driver.at_spacing(delta))

    def require_stationary(self) -> None:
        if self.lam <= 0:
            raise ParameterError(
                f"eta = {self.eta:g} and phi = {self.phi:g} give no stationary process with this driver: "
                f"eta must exceed {self.eta - self.lam:.6g}. Raise eta or lower phi."
            )
