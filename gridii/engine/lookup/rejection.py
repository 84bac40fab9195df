"""The warning that the model check rejects, which says in words what the model misses."""

from collections.abc import Mapping

from gridii.cogarch.family import Space
from gridii.errors import GridiiWarning, ModelCheckWarning

_LEVEL = 0.05
_MOST_NAMED = 3  # residuals that a rejection names
_CLEAR = 2.0  # standard errors: a rejection names its largest residual, and the next ones if they are this large

Misfits = Mapping[str, tuple[str, str]]  # entry → what it means that it is too low, and too high


def rejects(p_value: float) -> bool:
    return p_value < _LEVEL


def _in_words(residuals: Mapping[str, float], misfits: Misfits) -> str:
    """Name the entries that the model misses most. The level has no misfit, since β always meets it."""
    entries = [entry for entry in residuals if entry in misfits]
    largest = sorted(entries, key=lambda entry: -abs(residuals[entry]))[:_MOST_NAMED]
    clauses = []
    for entry in largest:
        size = abs(residuals[entry])
        if entry == largest[0] or size > _CLEAR:
            too_low, too_high = misfits[entry]
            clauses.append(f"{too_high if residuals[entry] > 0 else too_low} ({size:.1f} standard errors)")
    return "; ".join(clauses)


def rejection_warnings(
    space: Space, p_value: float, residuals: Mapping[str, float], misfits: Misfits
) -> tuple[GridiiWarning, ...]:
    """The warning, or none. Each residual is what its entry adds to those before it, in standard errors."""
    if not rejects(p_value):
        return ()
    remedy = "try a shorter period" if space.free_shape else "let the shape be estimated"
    richer = f"Try model={space.kind.richer!r}. Or look" if space.kind.richer else "Look"
    return (
        ModelCheckWarning(
            f"The model check rejects {space.kind.title} with this driver (p = {p_value:.2g}). In the data, against "
            f"the closest such model, {_in_words(residuals, misfits)}. The intervals assume a model that the data "
            f"contradict. {richer} for a break or long memory with rolling fits, or {remedy}."
        ),
    )
