"""Install the development tools, kill each part of a server 20 times, and count what is left."""

import os
import sys

from environment import ROOT, become, install

install("[dev]")
os.chdir(ROOT)
become("tests.chaos", *sys.argv[1:])
