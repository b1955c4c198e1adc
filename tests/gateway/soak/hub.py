"""The process that the soak kills: `fixengine run SETTINGS`, as tests/faults/lives.py starts a program."""

import runpy
import sys

sys.argv = ["fixengine", "run", sys.argv[1]]
runpy.run_module("fixengine", run_name="__main__")
