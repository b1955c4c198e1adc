"""Writes a dictionary in our TOML format."""

import json
import re
from collections.abc import Iterable, Iterator

from fixengine.dictionary.model import ComponentRef, Condition, Dictionary, Field, GroupRef, Ref, Rule
from fixengine.dictionary.notation import quote

_WIDTH = 110
_INDENT = "    "


def dumps(dictionary: Dictionary) -> str:
    """The text of a complete dictionary, which `load` reads back as an equal one."""
    lines = [f"version = '{dictionary.version}'"]
    if dictionary.waived:
        lines.append(_entry("waive", [" ".join(sorted(dictionary.waived))]))
    for key, members in (("header", dictionary.header), ("trailer", dictionary.trailer)):
        if members:
            lines.append(_entry(key, _member_lines(dictionary, members)))
    lines.append("\n[fields]")
    for tag, field in sorted(dictionary.fields.items()):
        lines.append(_entry(str(tag), _field_lines(field)))
    scopes: dict[str, list[str]] = {}
    for rule in dictionary.rules:
        scope = " ".join(filter(None, (rule.msg_type, rule.group))) or "anywhere"
        scopes.setdefault(scope, []).append(_rule_text(rule))
    if scopes:
        lines.append("\n[rules]")
    lines += [f"{toml_key(scope)} = {toml_scalar(texts)}" for scope, texts in scopes.items()]
    if dictionary.components:
        lines.append("\n[components]")
    for name, component in sorted(dictionary.components.items()):
        lines.append(_entry(name, _member_lines(dictionary, component.members)))
    lines.append("\n[messages]")
    for msg_type, message in dictionary.messages.items():
        lines.append(_entry(msg_type, [f"{message.name}:", *_member_lines(dictionary, message.members)]))
    return "\n".join(lines) + "\n"


def _rule_text(rule: Rule) -> str:
    if rule.kind == "unique":
        return f"unique {' '.join(rule.names)}"
    conditions = " and ".join(map(_condition_text, rule.conditions))
    return f"{' or '.join(rule.names)} {rule.kind}" + (f" if {conditions}" if conditions else "")


def _condition_text(condition: Condition) -> str:
    names = " or ".join(condition.names)
    if condition.kind in ("=", "!="):
        values = ('"' + value.replace('"', '""') + '"' for value in condition.values)
        return f"{names} {condition.kind} {', '.join(values)}"
    if condition.kind in (">", "<"):
        return f"{names} {condition.kind} {condition.values[0]}"
    return {"present": names, "absent": f"no {names}", "anywhere": f"any {names}*"}.get(
        condition.kind, "not last"
    )


def _field_lines(field: Field) -> list[str]:
    head = [field.name, field.type]
    if field.open:
        head.append("open")
    if field.any_order:
        head.append("any-order")
    if field.length_tag:
        head.append(f"length:{field.length_tag}")
    head += [f"alias:{alias}" for alias in field.aliases]
    if field.deprecated:
        head.append(f"deprecated:{field.deprecated}")
    return [" ".join(head), *_wrapped(f"{quote(value)}={name}" for value, name in field.values.items())]


def _member_lines(dictionary: Dictionary, members: tuple[Ref, ...], depth: int = 0) -> list[str]:
    lines: list[str] = []
    run: list[str] = []
    for ref in members:
        name = f"@{ref.name}" if isinstance(ref, ComponentRef) else dictionary.fields[ref.tag].name
        name += "!" * ref.required
        if isinstance(ref, GroupRef):
            entry = _member_lines(dictionary, ref.members, depth + 1)
            lines += [*_wrapped(run, depth), f"{name}[", *(_INDENT + line for line in entry), "]"]
            run = []
        else:
            run.append(name)
    return [*lines, *_wrapped(run, depth)]


def _wrapped(words: Iterable[str], depth: int = 0) -> Iterator[str]:
    line = ""
    for word in words:
        if line and len(_INDENT) * (depth + 1) + len(line) + len(word) >= _WIDTH:
            yield line
            line = ""
        line += f" {word}" if line else word
    if line:
        yield line


def _entry(key: str, lines: list[str]) -> str:
    key = toml_key(key)
    flat = " ".join(line.strip() for line in lines)
    if "'" in flat or not flat.isprintable():
        return f"{key} = {toml_scalar(flat)}"
    if len(key) + len(flat) + 5 <= _WIDTH:
        return f"{key} = '{flat}'"
    return f"{key} = '''\n" + "".join(f"{_INDENT}{line}\n" for line in lines) + "'''"


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_scalar(key)


def toml_scalar(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
