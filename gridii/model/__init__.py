"""The process: drivers, Ψ, exact moments and simulation."""
