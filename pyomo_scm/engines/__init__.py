"""Solvers for stage problems, behind the one protocol of `engine`."""
