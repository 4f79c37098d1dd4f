"""Learns the safety-stock plan's parameters from simulated profit."""
