"""The paper's lookup, with its distance and its large-sample theory."""
