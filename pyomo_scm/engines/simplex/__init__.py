"""A compiled dual simplex method for stage problems: few columns and thousands of cuts."""
