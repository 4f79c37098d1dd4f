"""The chain as a Pyomo block."""
