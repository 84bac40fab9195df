"""What a cube is: its spec, its grid and its arrays."""
