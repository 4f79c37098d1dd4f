"""Nested Benders decomposition with shared, polynomial cuts (dissertation chapter 5)."""
