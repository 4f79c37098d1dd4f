"""A chain's costs, capacities and quantities, one for each period."""

from pyomo_scm.uncertainty.periods import Schedule, Series, by_period, checked

__all__ = ["Schedule", "Series", "by_period", "checked"]
