"""Which function gets a message: handlers, hooks, and requests that await an answer."""
