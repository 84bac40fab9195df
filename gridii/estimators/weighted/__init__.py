"""The default lookup, which weights points between the nodes."""
