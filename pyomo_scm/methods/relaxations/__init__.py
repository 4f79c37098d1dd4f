"""Easier problems with no less profit, which bound a chain too wide for one pool of cuts."""
