"""A fit that release 0.1 pickled names this function by this path."""

from gridii.results.saving import fit_from_document

__all__ = ["fit_from_document"]
