"""Install the development tools, bring faults on a server, and compare what is left."""

import os
import sys

from environment import ROOT, become, install

install("[dev]")
os.chdir(ROOT)
become("tests.chaos", *sys.argv[1:])
