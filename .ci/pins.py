"""Print pip constraints that hold every requirement of setup.cfg at its lower bound."""

import configparser
import re
import sys

setup = configparser.ConfigParser()
setup.read("setup.cfg", encoding="utf-8")
required = setup["options"]["install_requires"].strip().splitlines()
if unbounded := [line for line in required if ">=" not in line]:
    sys.exit(f"setup.cfg gives no lower bound for {', '.join(unbounded)}.")
lines = "\n".join([*required, *setup["options.extras_require"].values()])
for name, version in sorted(set(re.findall(r"^([\w.-]+)\s*>=\s*([\w.]+)", lines, re.MULTILINE))):
    print(f"{name}=={version}")
