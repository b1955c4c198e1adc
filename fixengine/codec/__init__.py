"""Bytes to messages and back: framing, parsing, validation and encoding."""

import os
import warnings
from importlib import import_module
from typing import TYPE_CHECKING

from fixengine.codec.conversion import convert
from fixengine.codec.decoder import Decoder, Received, place
from fixengine.codec.encoder import Draft, Encoder
from fixengine.codec.errors import FieldMissing, Garbled, InvalidMessage, RejectReason
from fixengine.codec.fieldmap import FieldMap
from fixengine.codec.formats import parse_timestamp
from fixengine.codec.framer import Framer
from fixengine.codec.hashes import hash_values
from fixengine.codec.headers import amended, body_tags, header_values
from fixengine.codec.leniency import Leniency
from fixengine.codec.message import Message, bind, conceal, dictionaries_of
from fixengine.codec.standalone import Reader, encode
from fixengine.codec.wire import mask, peek
from fixengine.dictionary.model import Dictionary

__all__ = [
    "Decoder",
    "Draft",
    "Encoder",
    "FieldMap",
    "FieldMissing",
    "Framer",
    "Garbled",
    "InvalidMessage",
    "Leniency",
    "Message",
    "Received",
    "RejectReason",
    "amended",
    "bind",
    "body_tags",
    "conceal",
    "convert",
    "decode",
    "dictionaries_of",
    "encode",
    "hash_values",
    "header_values",
    "implementation",
    "mask",
    "parse_timestamp",
    "peek",
    "place",
]


def _choose_implementation() -> str:
    forced = os.environ.get("FIXENGINE_CODEC", "")
    if forced not in ("", "compiled", "python"):
        raise ImportError(f'FIXENGINE_CODEC is "compiled" or "python", not {forced!r}')
    if forced == "python":
        return forced
    try:
        import_module("fixengine.codec._compiled")
    except ImportError as error:
        problem = f"fixengine's compiled codec is not available ({error})"
        if forced:
            raise ImportError(f"FIXENGINE_CODEC=compiled, but {problem}") from error
        advice = "Reinstall with a C compiler, or set FIXENGINE_CODEC=python to accept this."
        warnings.warn(f"{problem}, so the slower Python one is used. {advice}", RuntimeWarning, stacklevel=2)
        return "python"
    return "compiled"


implementation = _choose_implementation()
"""Which codec is in use: "compiled" or "python"."""

if implementation == "compiled" and not TYPE_CHECKING:
    from fixengine.codec._compiled import (
        Decoder,
        Draft,
        Encoder,
        Framer,
        Message,
        Received,
        amended,
        body_tags,
        convert,
        hash_values,
        header_values,
        place,
    )

_reader = Reader(Framer, Decoder)


def decode(data: bytes, *, dictionary: Dictionary | None = None) -> Message:
    """Parse and validate one message, or raise InvalidMessage. `dictionary` replaces its bundled version."""
    return _reader.decode(data, dictionary)
