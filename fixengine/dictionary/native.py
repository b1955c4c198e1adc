"""Reads our own TOML format: a complete dictionary, or a venue's changes to a bundled one.

FIX 5.x has no header, trailer or session messages. A file that extends it is therefore applied twice: to the
application dictionary, and by `transport_for` to FIXT's. Each time, what belongs to the other is passed over.
"""

from dataclasses import replace
from functools import lru_cache

from fixengine.dictionary.bundled import BUNDLED, bundled
from fixengine.dictionary.document import DEFINITIONS, SECTIONS, Document, apply, entries, field_keys, parse
from fixengine.dictionary.draft import Draft, bounded
from fixengine.dictionary.errors import as_text, unknown, within
from fixengine.dictionary.model import Dictionary, DictionaryError
from fixengine.dictionary.versions import FIX_LATEST, FIXT, SP2, begin_string_of


def read(text: str, *, extension_packs: bool = False) -> Dictionary:
    document = parse(text)
    if extension_packs and document.get("extends") == SP2:
        document = {**document, "extends": FIX_LATEST}
    draft = _start(document)
    apply(document, draft)
    dictionary = draft.finish()
    if "version" in document and not document.keys() & {"rules", "waive", "cstm_appl_ver_id"}:
        return dictionary

    from fixengine.dictionary.audit import idle_entries
    from fixengine.dictionary.rules import venue_rules

    dictionary = replace(
        dictionary,
        cstm_appl_ver_id=_cstm_appl_ver_id(document),
        extension=document if "extends" in document else None,
    )
    layers = [dictionary]
    if not dictionary.header:
        layers.append(transport_for(dictionary, bundled(FIXT)) if dictionary.extension else bundled(FIXT))
    rules, waived = venue_rules(document, layers)
    layers[0] = dictionary = replace(dictionary, rules=rules, waived=waived)
    session_warnings = [warning for layer in layers[1:] for warning in layer.warnings]
    warnings = bounded((*draft.warnings, *session_warnings, *idle_entries(document, layers)))
    return replace(dictionary, warnings=warnings)


@lru_cache(maxsize=256)
def transport_for(dialect: Dictionary, transport: Dictionary) -> Dictionary:
    """The FIXT dictionary with a dialect's session-level changes; the same object if it has none."""
    if dialect in transport.dialects:
        return transport
    for tag in transport.fields.keys() & dialect.fields.keys() - bundled(FIXT).fields.keys():
        if transport.fields[tag].name != dialect.fields[tag].name:
            raise DictionaryError(f"tag {tag} is already {transport.fields[tag].name} in the session layer")
    draft = Draft.of(transport, lender=dialect)
    apply(_session_part(dialect, transport), draft)
    # The transport serves every version, so the dialect's rules for other messages must stay out of it.
    rules = tuple(rule for rule in dialect.rules if rule.msg_type in transport.messages)
    finished = draft.finish()
    changed = {name: getattr(finished, name) for name in DEFINITIONS}
    same = all(getattr(transport, name) == value for name, value in changed.items())
    if same and not rules and not finished.warnings:
        return transport
    dialects = (*transport.dialects, dialect)
    return replace(
        transport, **changed, rules=transport.rules + rules, dialects=dialects, warnings=finished.warnings
    )


def _start(document: Document) -> Draft:
    keys = [key for key in ("version", "extends") if key in document]
    if len(keys) != 1:
        raise DictionaryError('needs either extends = "FIX.4.4", for a venue, or version, if it is complete')
    with within(keys[0]):
        version = as_text(document[keys[0]])
        if version not in BUNDLED:
            raise unknown("version", version, BUNDLED)
    if "version" in document:
        return Draft(version)
    split = version != FIXT and begin_string_of(version) == FIXT
    return Draft.of(bundled(version), lender=bundled(FIXT) if split else None)


def _cstm_appl_ver_id(document: Document) -> str | None:
    value = document.get("cstm_appl_ver_id")
    if value is None or (isinstance(value, str) and value and value.isprintable()):
        return value
    raise DictionaryError("cstm_appl_ver_id: expected a string of printable characters")


def _session_part(dialect: Dictionary, transport: Dictionary) -> Document:
    document, known = dialect.extension or {}, Draft.of(transport)
    names = field_keys(known)
    # A field that only this dialect knows is borrowed when it is named. One that both know is changed here.
    return {key: document[key] for key in SECTIONS if key in document} | {
        "fields": {key: value for key, value in entries(document, "fields") if key in names},
        "components": {k: v for k, v in entries(document, "components") if k in transport.components},
        "groups": {key: value for key, value in entries(document, "groups") if key in names},
        "messages": {key: value for key, value in entries(document, "messages") if known.message(key)},
    }
