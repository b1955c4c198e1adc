"""The set of sessions, who may log on, the commit loop, ownership of the store, start and stop."""
