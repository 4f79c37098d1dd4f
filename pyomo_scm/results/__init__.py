"""Policies, their evaluation, and the result that every method returns."""
