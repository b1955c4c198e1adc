"""Examples keep their stores beside themselves and name fixed ports, so tests run copies."""

from tests.gateway.processes import ROOT


def copy_examples(source, folder):
    """The programs and settings of one folder of examples."""
    for pattern in ("*.py", "*.sql", "*.toml"):
        for path in (ROOT / source).glob(pattern):
            (folder / path.name).write_text(path.read_text())


def edit(path, old, new):
    text = path.read_text()
    assert text.count(old) == 1, f"{path.name} has {old!r} {text.count(old)} times"
    path.write_text(text.replace(old, new))
