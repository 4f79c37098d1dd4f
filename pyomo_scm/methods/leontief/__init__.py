"""Leontief algorithms."""
