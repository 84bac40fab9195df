"""A fit that release 0.1 pickled names this function by this path."""

from gridii.results.fit import fit_from_document

__all__ = ["fit_from_document"]
