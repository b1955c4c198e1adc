"""Goes through the keys of a section that are not mapped: each is refused, or noted."""

import re
from functools import lru_cache

from fixengine._spelling import did_you_mean
from fixengine.settings.quickfix import keys, lookalikes
from fixengine.settings.quickfix.keys import Rule
from fixengine.settings.quickfix.network import is_acceptor
from fixengine.settings.quickfix.sections import FLAGS, Entry, Section
from fixengine.settings.quickfix.store import always_resets
from fixengine.settings.quickfix.tls import tls_is_on

_READ_ELSEWHERE = {key.lower() for key in keys.MAPPED + keys.TLS_KEYS}
_RULES = {key.lower(): rule for rule in keys.REFUSED + keys.IGNORED for key in rule.keys.split()}
_SUFFIX = re.compile(
    r"(socketconnect(?:source)?(?:host|port|protocol)|logontag)[0-9]+|(appdatadictionary)\..+"
)
# Java's log and its store share these.
_MAY_SERVE_A_LOG = re.compile(r"(?i)Jdbc(?!Store).*")


def review(section: Section) -> None:
    """Raise for a key that is refused, and note those that are ignored."""
    for key, entry in section.entries.items():
        suffixed = _SUFFIX.fullmatch(key)
        stem = suffixed[1] or suffixed[2] if suffixed else key
        if stem in _READ_ELSEWHERE:
            continue
        rule = _RULES.get(stem)
        if rule is None:
            section.notes.append(f"{entry.key} is ignored: {_why_unknown(section, entry)}")
        elif not (rule.harmless and _is_among(section.text(key) or "", rule.harmless)):
            section.notes.append(f"{entry.key} is ignored: {_why_ignored(section, entry.key, rule)}")


def _is_among(value: str, values: str) -> bool:
    if value.lower() in FLAGS:
        value = "Y" if FLAGS[value.lower()] else "N"
    return value.upper() in values.split()


def _why_ignored(section: Section, key: str, rule: Rule) -> str:
    """Raises if it cannot be."""
    if rule.role and (rule.role == "acceptor") != is_acceptor(section):
        return f"it has no effect on an {'initiator' if rule.role == 'acceptor' else 'acceptor'}"
    if rule is keys.DATABASES:
        if always_resets(section):
            return "every connection starts at 1, so no numbers are needed from the database"
        if "FileStorePath" in section and _MAY_SERVE_A_LOG.fullmatch(key):
            return (
                "beside FileStorePath it is taken for a log's; if the numbers are in the database, "
                "set them with `fixengine store`"
            )
    if rule not in keys.REFUSED:
        return rule.reason
    if rule.reader is None:
        raise section.error(key, f"cannot be honoured: {rule.reason}")
    only = f"{rule.reason}; only {rule.reader} reads this key"
    if section.origin.rules_out(rule.reader):
        return f"{only}, and the file has keys of another QuickFIX"
    raise section.error(key, f"cannot be honoured: {only}, so in a file for another QuickFIX, delete it")


def _why_unknown(section: Section, entry: Entry) -> str:
    """Raises if ignoring it might lose protection."""
    key, hint = entry.key, _nearest(entry.key)
    if key.lower() in ("username", "password"):
        # Only the application knew what it did with these: it may have signed with one rather than sent it.
        return f"QuickFIX leaves it to the application; in TOML, set {key.lower()}"
    if not (lookalikes.protects(key) or lookalikes.protects(hint)):
        return f"it is not a QuickFIX key{hint}"
    if lookalikes.is_for_the_application(key):
        return "QuickFIX leaves it to the application; to send it, use LogonTag"
    if lookalikes.turns_off(key, entry.value):
        return "no QuickFIX reads it, and it asks for no protection"
    if lookalikes.turns_tls_on(key, entry.value) and tls_is_on(section, is_acceptor(section)):
        return "no QuickFIX reads it, and TLS is on already"
    cause = "no QuickFIX reads it, and it looks meant to protect the connection, so it is not passed over"
    raise section.error(key, cause + (hint or "; delete it, or use a key that is read"))


@lru_cache(maxsize=256)
def _nearest(key: str) -> str:
    return did_you_mean(key, keys.KNOWN, cutoff=0.85)
