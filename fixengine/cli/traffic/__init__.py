"""Prints the messages of running sessions, for `fixengine send` and `fixengine run --print`."""
