"""`python -m pyomo_scm` is the `pyomo-scm` command."""

import sys

from pyomo_scm.cli import main

if __name__ == "__main__":
    sys.exit(main())
