"""Paths, estimates with intervals, and the contest between policies."""
