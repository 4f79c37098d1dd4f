"""From a Pyomo model to plain arrays: the flat program, its exact reduction, and its stages."""
