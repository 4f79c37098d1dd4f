"""Replays the end of a sales history in a closed loop, beside MRP. docs/backtest.md describes it."""

from pyomo_scm.backtesting.loop import backtest

__all__ = ["backtest"]
