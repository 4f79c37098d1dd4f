"""Scenario methods (dissertation chapter 4): mpi-sppy's scenario creator, and four convex optimisers."""

from pyomo_scm.methods.scenario.convex import (
    Iterate,
    Minimum,
    cutting_plane,
    epsilon_descent,
    level_method,
    proximal_bundle,
)
from pyomo_scm.methods.scenario.creator import ScenarioCreator

__all__ = [
    "Iterate",
    "Minimum",
    "ScenarioCreator",
    "cutting_plane",
    "epsilon_descent",
    "level_method",
    "proximal_bundle",
]
