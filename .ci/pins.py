"""Print the requirements that setup.cfg gives for the package and its tests, each at its lower bound."""

import configparser
import sys

setup = configparser.ConfigParser()
setup.read("setup.cfg", encoding="utf-8")
required = setup["options"]["install_requires"].strip().splitlines()
if unbounded := [line for line in required if ">=" not in line]:
    sys.exit(f"setup.cfg gives no lower bound for {', '.join(unbounded)}.")
print("\n".join([*required, setup["options.extras_require"]["test"].strip()]).replace(">=", "=="))
