"""Periods under the user's own labels: dates, weeks such as W01, or names."""
