"""Demand processes from a sales history."""
