"""Requirements planning with learned safety stocks: a fast policy, and the centre that stabilises Benders."""
