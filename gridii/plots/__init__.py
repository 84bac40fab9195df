"""Pictures of fits and studies."""
