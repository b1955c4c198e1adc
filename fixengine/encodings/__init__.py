"""Messages as FIX JSON and as FIXML."""

from fixengine.encodings.fixml_reader import from_fixml
from fixengine.encodings.fixml_writer import to_fixml
from fixengine.encodings.json import from_json, to_json

__all__ = ["from_fixml", "from_json", "to_fixml", "to_json"]
