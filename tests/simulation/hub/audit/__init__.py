"""Judges the hub from outside: by its sockets, its public events and its commits."""
