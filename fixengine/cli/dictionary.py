"""`fixengine dictionary`: show a layout or a field, convert a file, generate models."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from fixengine.cli.versions import version_among
from fixengine.dictionary import FIXT, VERSIONS, Dictionary, Field, bundled, load
from fixengine.dictionary.errors import unknown
from fixengine.dictionary.labels import has_both_layers
from fixengine.dictionary.layers import transport_of
from fixengine.dictionary.loader import is_xml, read_text
from fixengine.dictionary.model import ComponentRef, DictionaryError, GroupRef, Ref
from fixengine.dictionary.versions import ASSUMED, FIX_LATEST
from fixengine.dictionary.writer import dumps

ACTIONS = ("show", "convert", "models")
_FILE = "our TOML, QuickFIX XML or FIX Orchestra"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    show = actions.add_parser(
        "show",
        help="print a layout with its rules, or a field with its values (the default)",
        description="Print a layout with its rules, or a field with its values. ! marks a required member.",
        epilog="example: fixengine dictionary show AM --version FIX.5.0SP2",
    )
    show.add_argument(
        "name",
        nargs="?",
        metavar="NAME",
        help="a MsgType, a tag, the name of a message, component or field, 'header' or 'trailer'; "
        "without it, list the messages",
    )
    show.add_argument("--file", type=Path, help=f"look in this file instead of the standard: {_FILE}")
    show.set_defaults(action=_show, output=None)
    convert = actions.add_parser("convert", help="write a dictionary in our TOML format")
    convert.set_defaults(action=_convert)
    models = actions.add_parser("models", help="generate a module of pydantic models from a dictionary")
    models.set_defaults(action=_models)
    for action in (convert, models):
        action.add_argument("file", type=Path, metavar="FILE", help=_FILE)
        action.add_argument("-o", "--output", type=Path, metavar="OUT", help="default: standard output")
    for action in (show, convert, models):
        action.add_argument(
            "--version",
            type=version_among((*VERSIONS, FIXT)),
            metavar="VERSION",
            help=f"{', '.join(VERSIONS)} or {FIXT}; default: the file's own, or else {ASSUMED}",
        )


def run(args: argparse.Namespace) -> int:
    if args.file is None and (args.name or "").lower().endswith((".toml", ".xml")):
        args.file, args.name = Path(args.name), None
    dictionary = load(args.file, args.version) if args.file else bundled(args.version or ASSUMED)
    if args.action is _models and dictionary.version == FIXT and has_both_layers(dictionary):
        # A model needs an application version.
        dictionary = load(args.file, ASSUMED)
    for warning in dictionary.warnings:
        print(f"warning: {args.file}: {warning}", file=sys.stderr)
    if args.output and args.output.exists() and args.output.samefile(args.file):
        raise DictionaryError(f"{args.output}: the output would replace the dictionary itself")
    text = args.action(args, dictionary)
    if args.output:
        args.output.write_text(text, encoding="utf-8")
    else:
        sys.stdout.write(text)
    return 0


def _convert(args: argparse.Namespace, dictionary: Dictionary) -> str:
    text = read_text(args.file)
    # A file that is already ours keeps its comments, and stays as short as its author made it.
    return dumps(dictionary) if is_xml(text) or dictionary is not load(args.file) else text


def _models(args: argparse.Namespace, dictionary: Dictionary) -> str:
    from fixengine.models.generate import generate

    return generate(dictionary)


def _show(args: argparse.Namespace, dictionary: Dictionary) -> str:
    transport = transport_of(dictionary)
    layers = list(dict.fromkeys((dictionary, transport)))
    if args.name is None:
        names = {key: message.name for layer in layers[::-1] for key, message in layer.messages.items()}
        return "".join(f"{msg_type:<4} {name}\n" for msg_type, name in names.items())
    if args.name.lower() in ("header", "trailer"):
        blocks = [list(_members(transport, getattr(transport, args.name.lower())))]
    else:
        # "8" is both a MsgType and a tag, and SecurityXML both a component and a field.
        matches = (list(_matches(args.name, layer, transport)) for layer in layers)
        blocks = next(filter(None, matches), [])
    if not blocks:
        if args.file is None and args.version is None:
            latest = bundled(FIX_LATEST)
            if any(_matches(args.name, latest, transport)):
                raise DictionaryError(
                    f"{args.name} came with the extension packs: add --version {FIX_LATEST}"
                )
        known = [*dictionary.tags, *dictionary.components, *(m.name for m in dictionary.messages.values())]
        raise unknown(f"{dictionary.version} message, component or field", args.name, known)
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _matches(key: str, dictionary: Dictionary, transport: Dictionary) -> Iterator[list[str]]:
    """Names match in any letter case, and a MsgType only in its own: "d" is not "D"."""
    name = key.lower()
    for message in dictionary.messages.values():
        if key == message.msg_type or name == message.name.lower():
            title = f"{message.name} ({message.msg_type}), {dictionary.version}"
            yield [title, *_members(dictionary, message.members)]
            if rules := _rules(transport, dictionary, message.msg_type):
                yield ["Conditional rules", *rules]
    for title, component in dictionary.components.items():
        if name == title.lower():
            yield [f"@{title}, {dictionary.version}", *_members(dictionary, component.members)]
    for field in dictionary.fields.values():
        if name in map(str.lower, (field.name, *field.aliases, str(field.tag))):
            yield list(_field(dictionary, field))


def _members(dictionary: Dictionary, members: tuple[Ref, ...], indent: str = "") -> Iterator[str]:
    for ref in members:
        mark = "!" * ref.required
        if isinstance(ref, ComponentRef):
            yield f"{'':8}{indent}@{ref.name}{mark}"
            yield from _members(dictionary, dictionary.components[ref.name].members, indent + "  ")
            continue
        field = dictionary.fields[ref.tag]
        yield f"{ref.tag:>6}  {indent + field.name + mark:<48} {_summary(field)}"
        if isinstance(ref, GroupRef):
            yield from _members(dictionary, ref.members, indent + "> ")


def _summary(field: Field) -> str:
    return f"{field.type}, deprecated in {field.deprecated}" if field.deprecated else field.type


def _field(dictionary: Dictionary, field: Field) -> Iterator[str]:
    yield f"{field.name} ({field.tag}), {dictionary.version}: {_summary(field)}"
    if field.aliases:
        yield f"  also called {', '.join(field.aliases)}"
    if field.length_tag:
        yield f"  its length is in {dictionary.fields[field.length_tag].name} ({field.length_tag})"
    width = max(map(len, field.values), default=0)
    yield from (f"  {value:<{width}}  {name}" for value, name in field.values.items())
    if field.any_order:
        yield "  the members of an entry may come in any order"
    if field.open:
        yield "  other values are allowed"


def _rules(transport: Dictionary, application: Dictionary, msg_type: str) -> list[str]:
    from fixengine.codec.tables import label
    from fixengine.rules.plan import Plan, plan_for
    from fixengine.rules.wording import describe

    def lines(plan: Plan, place: str) -> Iterator[str]:
        yield from (f"  {place}{describe(bound)}" for bound in plan.rules)
        for counter, inner in plan.groups:
            yield from lines(inner, f"in {label(counter)}: ")

    plans = plan_for(transport, application, msg_type)
    return list(dict.fromkeys(line for plan in plans for line in lines(plan, "")))
