"""StochOptFormat files as Pyomo models, and their validation scenarios."""

from pyomo_scm.importing.model import read_stochoptformat
from pyomo_scm.importing.validation import evaluate_scenarios

__all__ = ["evaluate_scenarios", "read_stochoptformat"]
