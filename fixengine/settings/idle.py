"""The keys of a TOML file that are valid, but have no effect where they stand."""

from collections.abc import Iterator, Mapping
from typing import Any

from fixengine.dictionary.versions import FIXT, VERSIONS
from fixengine.settings.engine import Settings
from fixengine.settings.session import SessionSettings


def idle_keys(settings: Settings, document: Mapping[str, Any]) -> Iterator[str]:
    """A note for each. Defaults get none, since they also serve sessions that are added at run time."""
    if settings.store.fsync and settings.store.url == "memory:":
        yield "store.fsync has no effect: the store is in memory"
    for table, sessions in (("sessions", settings.sessions), ("templates", settings.templates)):
        for name, session in sessions.items():
            own = document[table][name]
            written = {
                *own,
                *(f"{key}.{part}" for key in own if isinstance(own[key], dict) for part in own[key]),
            }
            for keys, reason in _idle(session, own, is_template=table == "templates"):
                for key in keys:
                    # With false, a session takes back a default.
                    if key in written and own.get(key) is not False:
                        yield f"{table}.{name}.{key} has no effect: {reason}"


def _idle(
    session: SessionSettings, own: Mapping[str, Any], is_template: bool
) -> Iterator[tuple[list[str], str]]:
    tls = session.tls
    if session.listen:
        dialling = ["source_address", "reconnect_interval", "reconnect_max_interval"]
        yield [*dialling, "tls.server_name", "tls.verify"], "it is for initiators"
        yield ["heartbeat"], "an acceptor takes the peer's interval"
    else:
        yield ["allowed_networks", "tls.require_client_certificate"], "it is for acceptors"
        if tls and not tls.verify:
            yield ["tls.ca"], "verify is false"
    if tls and tls.minimum_version == "1.3":
        yield ["tls.ciphers"], "it is for TLS 1.2"
    yield ["header_fields.369", "header_fields.LastMsgSeqNumProcessed"], "last_msg_seq_num_processed sets it"
    if not is_template:
        yield ["max_sessions", "optional_ids"], "it is for templates"
    if not session.store_messages:
        yield ["journal_skip", "resend_limit"], "store_messages is false"
    if session.on_gap == "skip":
        yield ["resend_chunk_size", "resend_timeout", "max_gap_queue_size"], 'on_gap is "skip"'
    if session.begin_string < "FIX.4.2" and session.timestamp_precision:
        yield ["timestamp_precision"], f"{session.begin_string} has whole seconds"
    if "dictionary" in own and session.dictionary:
        yield [f"dictionaries.{session.version}"], "dictionary takes its place"
    if session.begin_string != FIXT:
        others = [f"dictionaries.{version}" for version in (*VERSIONS, FIXT) if version != session.version]
        yield others, f"{session.begin_string} carries no other version"
