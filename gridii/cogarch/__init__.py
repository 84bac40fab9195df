"""The continuous-time GARCH models."""
