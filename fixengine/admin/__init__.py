"""The HTTP server of `[admin]`: health, metrics, a JSON API and the operator's page."""

from fixengine.admin.server import serve

__all__ = ["serve"]
