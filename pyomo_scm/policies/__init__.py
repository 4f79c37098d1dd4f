"""Ways to decide. Each declares its own record, so that it can be saved."""
