"""`fixengine settings`: check and explain a settings file, or turn a QuickFIX .cfg into TOML."""

import argparse
import os
import sys
from importlib.util import find_spec
from pathlib import Path

from fixengine.dictionary import DictionaryError
from fixengine.protocol.dialect import Dialect
from fixengine.protocol.dictionaries import dictionaries_and_warnings
from fixengine.settings import Settings, SettingsError, TlsSettings
from fixengine.settings.explain import explain
from fixengine.settings.reader import SettingsFile, read_file
from fixengine.settings.writer import dumps

ACTIONS = ("check", "convert")


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    check = actions.add_parser(
        "check",
        help="validate a settings file and explain it (the default)",
        description="Validate a settings file, load the dictionaries and TLS files that it names, and "
        "explain each session. It writes nothing and makes no connection. The exit status is 2 on a fault.",
    )
    check.add_argument("file", type=Path, metavar="FILE", help="a TOML file or a QuickFIX .cfg")
    check.set_defaults(action=_check)
    convert = actions.add_parser(
        "convert",
        help="turn a QuickFIX .cfg into TOML",
        description="Print a QuickFIX .cfg as TOML with the same meaning and the same store. Run it in the "
        "folder where QuickFIX ran, since relative paths start there.",
    )
    convert.add_argument("file", type=Path, metavar="FILE", help="a QuickFIX .cfg")
    convert.add_argument("-o", "--output", type=Path, metavar="TOML", help="write this new file instead")
    convert.set_defaults(action=_convert)


def run(args: argparse.Namespace) -> int:
    file = read_file(args.file)
    for note in file.notes:
        print(f"warning: {note}", file=sys.stderr)
    args.action(file, args)
    return 0


def _check(file: SettingsFile, args: argparse.Namespace) -> None:
    for warning in _load_named_files(file, args.file):
        print(f"warning: {warning}", file=sys.stderr)
    for extra in _missing_extras(file.settings):
        print(f"warning: running it needs an extra: pip install 'fixengine[{extra}]'", file=sys.stderr)
    count = len(file.settings.sessions)
    print(*explain(file.settings), sep="\n")
    print(f"\n{args.file} is valid: {count} session{'s' * (count != 1)}.")


def _missing_extras(settings: Settings) -> list[str]:
    needs = {"admin": ["aiohttp", "prometheus_client"]} if settings.admin else {}
    if settings.store.url.startswith("postgres"):
        needs["postgres"] = ["asyncpg"]
    return [extra for extra, modules in needs.items() if not all(map(find_spec, modules))]


def _load_named_files(file: SettingsFile, path: Path) -> list[str]:
    """Returns the dictionaries' warnings."""
    settings = file.settings
    loaded: set[tuple[TlsSettings, bool]] = set()
    warnings: dict[str, None] = {}
    for table, sessions in (("sessions", settings.sessions), ("templates", settings.templates)):
        for name, session in sessions.items():
            try:
                own, found = dictionaries_and_warnings(session)
                warnings |= dict.fromkeys(found)
                Dialect(session, own)
                if session.tls and (use := (session.tls, session.listen is not None)) not in loaded:
                    session.tls.ssl_context(server=session.listen is not None)
                    loaded.add(use)
            except DictionaryError as error:
                missing = file.is_quickfix and not all(map(Path.exists, session.dictionaries.values()))
                hint = "; run this where QuickFIX ran, or delete the key to use the bundled one" * missing
                raise SettingsError(f"dictionary {error}{hint}", table, name, file=path) from None
            except SettingsError as error:
                raise SettingsError(error.cause, table, name, *error.key, file=path) from None
    return list(warnings)


def _convert(file: SettingsFile, args: argparse.Namespace) -> None:
    if not file.is_quickfix:
        raise SettingsError("is TOML already", file=args.file)
    data = dumps(file.document).encode()
    if args.output is None:
        # TOML is UTF-8, whatever the terminal is.
        sys.stdout.buffer.write(data)
        return
    try:
        # Private, since Logon fields may hold a password.
        with open(args.output, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as output:
            output.write(data)
    except FileExistsError:
        raise SettingsError("exists already; remove it or choose another name", file=args.output) from None
