"""A bounded dual simplex in the space of rows, for stages with many columns and few rows."""
