"""How a request to the journal can be wrong."""

from fixengine.errors import FixError


class SearchError(FixError, ValueError):
    """An argument of `read` or `redeliver` cannot be used."""
