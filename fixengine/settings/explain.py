"""Settings in plain words, for an operator to hold against what was agreed with the counterparty."""

from collections.abc import Iterable, Iterator

from fixengine.settings.engine import Settings
from fixengine.settings.session import SessionSettings
from fixengine.settings.tls import TlsSettings

# Any other key is listed as it is, if it differs from its default.
_PLAIN = (
    "source_address logon_timeout logout_timeout handler_timeout resend_timeout write_timeout "
    "next_expected_msg_seq_num last_msg_seq_num_processed resend_chunk_size resend_limit timestamp_precision "
    "encoding check_rules max_message_size announce_max_message_size max_queue_size max_gap_queue_size "
    "max_write_buffer_size rate_limit max_hops"
)


def explain(settings: Settings) -> Iterator[str]:
    """Lines that describe the engine, then each session. No secret is among them."""
    yield _store(settings)
    if settings.admin:
        token = "with a token" if settings.admin.token else "without a token"
        yield f"Serves its admin page on {settings.admin.listen}, {token}."
    if settings.message_log:
        yield f"Logs every message in {settings.message_log}."
    for name, session in settings.sessions.items():
        yield f"\nSession {name}" + (f" ({session.identity})" if name != session.identity else "")
        yield from (f"  {line}" for line in _session(session))
    for name, template in settings.templates.items():
        yield f"\nTemplate {name}, for up to {template.max_sessions} sessions like {template.identity}"
        yield from (f"  {line}" for line in _session(template))


def _store(settings: Settings) -> str:
    store = settings.store
    if store.url == "memory:":
        return "Keeps numbers and messages in memory only: a restart begins again at 1."
    kind, _, file = store.url.partition(":")
    if kind != "sqlite":
        return f'Keeps numbers and messages in PostgreSQL, under the name "{store.name}".'
    survives = "a power cut" if store.fsync else "a killed process, but not a power cut"
    return f"Keeps numbers and messages in {file}; they survive {survives}."


def _session(session: SessionSettings) -> Iterator[str]:
    yield from _connection(session)
    yield from _access(session)
    yield from _numbers(session)
    yield from _messages(session)
    if session.routes_to:
        yield f"May route messages to {_joined(session.routes_to)}."
    if session.firms_behind:
        yield f"Is the way to {_joined(session.firms_behind)}."
    if session.trusted_hub:
        yield "Is trusted to send on behalf of other firms."
    fields = SessionSettings.model_fields
    changed = [key for key in _PLAIN.split() if getattr(session, key) != fields[key].default]
    if changed:
        yield "Also: " + ", ".join(f"{key} = {str(getattr(session, key)).lower()}" for key in changed)


def _connection(session: SessionSettings) -> Iterator[str]:
    if session.listen:
        yield f"Waits for {session.target_comp_id} on {session.listen}, as {session.sender_comp_id}."
    else:
        addresses = _joined(session.connect, "or else")
        waits = dict.fromkeys((session.reconnect_interval, session.reconnect_max_interval))
        retry = " to ".join(f"{seconds:g}" for seconds in waits)
        heartbeats = f"a heartbeat every {session.heartbeat} s" if session.heartbeat else "no heartbeats"
        yield f"Connects to {session.target_comp_id} at {addresses}, as {session.sender_comp_id}."
        yield f"Tries again after {retry} s, and asks for {heartbeats}."
    yield f"Is open {session.hours}." if session.hours else "Is always open."


def _access(session: SessionSettings) -> Iterator[str]:
    yield _tls(session.tls, server=session.listen is not None) if session.tls else "Is not encrypted."
    credentials = [f"a {key}" for key in ("username", "password") if getattr(session, key)]
    if credentials:
        yield f"{'Demands' if session.listen else 'Sends'} {_joined(credentials)}."
    if session.listen:
        yield f"Admits connections from {_joined(session.allowed_networks) or 'any address'}."


def _tls(tls: TlsSettings, server: bool) -> str:
    start = f"Uses TLS {tls.minimum_version} or later"
    if not server:
        if not tls.verify:
            return f"{start}, and does NOT verify the server."
        name = f" as {tls.server_name}" if tls.server_name else ""
        return f"{start}, and verifies the server{name} against {tls.ca or 'the system authorities'}."
    if tls.ca is None:
        return f"{start}, with no client certificate."
    name = f" for {tls.client_name}" if tls.client_name else ""
    verb = "demands" if tls.require_client_certificate or name else "accepts"
    return f"{start}, and {verb} a client certificate{name} from {tls.ca}."


def _numbers(session: SessionSettings) -> Iterator[str]:
    resets = [
        f"on {event}" for event in ("logon", "logout", "disconnect") if getattr(session, f"reset_on_{event}")
    ]
    if session.reset_at:
        resets.append(f"{'daily at' if len(session.reset_at.days) == 7 else 'every'} {session.reset_at}")
    yield f"Resets its numbers {_joined(resets)}." if resets else "Never resets its numbers unasked."
    if not session.store_messages:
        yield "Stores no messages: every ResendRequest gets a gap fill."
    elif session.queue_offline and not session.reset_on_logon:
        yield "Queues what is sent while off line."
    else:
        yield "Refuses to send while off line."
    if session.import_quickfix:
        yield f"On first start, imports any QuickFIX store in {session.import_quickfix}."


def _messages(session: SessionSettings) -> Iterator[str]:
    over = f" over {session.begin_string}" if session.begin_string != session.version else ""
    own = session.dictionaries.get(session.version)
    packs = " with the extension packs" if session.extension_packs else ""
    yield f"Speaks {session.version}{over}{packs}, by {own or 'the bundled dictionary'}."
    for key, path in session.dictionaries.items():
        if key != session.version:
            yield f"Takes {key} from {path}."
    if allowed := [key for key, on in session.allow if on]:
        yield f"Tolerates: {', '.join(allowed)}."
    if not session.check_comp_id:
        yield "Does not check CompIDs after the Logon."
    if session.max_latency != SessionSettings.model_fields["max_latency"].default:
        limit = f"Allows SendingTime to be {session.max_latency:g} s out."
        yield limit if session.max_latency else "Does not check SendingTime."
    for fields, where in ((session.header_fields, "every header"), (session.logon_fields, "its Logon")):
        if fields:
            yield f"Adds {_joined(fields)} to {where}."
    if session.mask_tags:
        yield f"Masks {_joined(session.mask_tags)} in logs."


def _joined(items: Iterable[object], word: str = "and") -> str:
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} {word} {last}" if others else last
