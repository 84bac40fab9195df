"""The engine: cubes, their builder and their lookup."""
