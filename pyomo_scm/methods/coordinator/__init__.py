"""The default method: shares the time among Benders, the relaxations and learning, and decides when to stop."""
