"""A running session's frame as the text that `decode` would print for it."""

import argparse
from datetime import UTC, datetime
from typing import NamedTuple
from weakref import WeakKeyDictionary

from fixengine.cli.reading.entry import Secrets
from fixengine.cli.reading.interpreter import Interpreter
from fixengine.cli.reading.options import FRAME_TAGS, View, choose_view, masked_tags
from fixengine.cli.reading.scanner import Found
from fixengine.codec import Decoder
from fixengine.codec.frames import type_of
from fixengine.dictionary import Catalog, Dictionary
from fixengine.dictionary.versions import BEGIN_STRINGS
from fixengine.session.session import Session


class Batch(NamedTuple):
    session: Session
    direction: str
    frames: list[bytes]
    decoder: Decoder | None
    """That of their connection, which knows the versions that the peer's Logon announced."""
    time: float


class _SessionDictionaries:
    def __init__(self, catalog: Catalog, version: str) -> None:
        self.dictionaries = list(catalog.own.values())
        # A peer may send another BeginString than the session's.
        self.catalogs = {each: Catalog(each) for each in BEGIN_STRINGS} | {catalog.begin_string: catalog}
        self.default_version: str | None = version

    def note(self, begin_string: str, version: str, cstm_appl_ver_id: str | None) -> None:
        """Nobody asks which of a session's dictionaries were used."""


class Renderer:
    def __init__(self, own: list[Dictionary], args: argparse.Namespace) -> None:
        """`own` are the dictionaries whose field names `--mask` may use."""
        self._masked = masked_tags(args, own)
        self._args = args
        self._readers: WeakKeyDictionary[Session, tuple[Interpreter, View]] = WeakKeyDictionary()

    def text(self, batch: Batch, frame: bytes) -> str:
        session, decoder = batch.session, batch.decoder
        if session not in self._readers:
            self._readers[session] = self._reader(session)
        interpreter, view = self._readers[session]
        version = None
        if decoder is not None and batch.direction == "in":
            version = decoder.type_versions.get(type_of(frame), decoder.default_version)
        content, _, checksum = frame[:-1].rpartition(b"10=")
        entry = interpreter.entry(Found(content, checksum, sound=False, prefix=b"", line=0), version)
        entry.session, entry.direction = session.name, batch.direction
        entry.time = f"{datetime.fromtimestamp(batch.time, UTC):%Y-%m-%dT%H:%M:%S.%f}Z"
        return view(entry, None)

    def _reader(self, session: Session) -> tuple[Interpreter, View]:
        settings = session.settings
        password = settings.password.get_secret_value() if settings.password else ""
        tags = [tag for tag in (*self._masked, *settings.mask_tags) if tag not in FRAME_TAGS]
        interpreter = Interpreter(
            _SessionDictionaries(session._endpoint.dialect.catalog, settings.version),
            Secrets(tags, password.encode(settings.encoding)),
            None,
            settings.encoding,
        )
        return interpreter, choose_view(self._args, interpreter.message, checked=False)
