"""Routing by DeliverToCompID. The session layer does not know of it: it wraps their handlers."""
