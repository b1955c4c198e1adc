"""Examples keep their stores beside themselves and name fixed ports, so tests run copies."""

from tests.gateway.processes import ROOT


def copy_examples(source, folder):
    """The programs and settings of one folder of examples."""
    for pattern in ("*.py", "*.sql", "*.toml"):
        for path in (ROOT / source).glob(pattern):
            (folder / path.name).write_text(path.read_text())


def copy_pair(programs):
    """acceptor.py and its clients, on a port of their own."""
    port = str(programs.port())
    copy_examples("examples", programs.folder)
    for name in ("acceptor.toml", "initiator.toml"):
        edit(programs.folder / name, "9878", port)


def edit(path, old, new):
    text = path.read_text()
    assert text.count(old) == 1, f"{path.name} has {old!r} {text.count(old)} times"
    path.write_text(text.replace(old, new))
