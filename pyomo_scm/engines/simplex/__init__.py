"""A compiled dual simplex method for stage problems: few columns, thousands of cuts, and only bounds that change."""
