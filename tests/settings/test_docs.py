"""The manual is held against the models and the key tables."""

import re
import tomllib
from pathlib import Path

import pytest

from fixengine.settings import AdminSettings, SessionSettings, Settings, StoreSettings, TlsSettings
from fixengine.settings.quickfix import keys
from fixengine.settings.session import Allowances

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    ("heading", "model"),
    [
        ("Engine", Settings),
        ("Store", StoreSettings),
        ("Admin", AdminSettings),
        ("Sessions", SessionSettings),
        ("TLS", TlsSettings),
        ("Leniency", Allowances),
    ],
)
def test_every_key_is_documented_with_its_default(heading, model):
    section = (DOCS / "settings.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = dict(re.findall(r"(?m)^\| `(\w+)` \| ([^|]+) \|", section))
    assert rows.keys() == model.model_fields.keys()
    for key, cell in rows.items():
        default = model.model_fields[key].get_default(call_default_factory=True)
        if cell.startswith("`"):
            value = tomllib.loads(f"value = {cell.strip('`')}")["value"]
            assert (tuple(value) if isinstance(value, list) else value) in (default, str(default)), key
        elif cell == "none":
            assert not default or key == "allow", key
        else:
            assert cell in ("required", "see below"), key
            assert model.model_fields[key].is_required() or cell == "see below", key


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        ("Keys that are mapped", keys.MAPPED),
        (
            "Keys that are refused",
            [key for rule in keys.REFUSED + keys.REFUSED_WITH_TLS for key in rule.keys.split()],
        ),
        ("Keys that are ignored", [key for rule in keys.IGNORED for key in rule.keys.split()]),
    ],
)
def test_every_quickfix_key_is_documented_where_it_belongs(heading, names):
    section = (DOCS / "quickfix.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    listed = re.findall(r"`([A-Z]\w+\*?)", " ".join(re.findall(r"(?m)^\|([^|]+)", section)))
    pattern = re.compile("|".join(listed).replace("*", ".*"))
    assert [name for name in names if not pattern.fullmatch(name)] == []
    assert [key for key in listed if not key.endswith("*") and key not in names] == []
