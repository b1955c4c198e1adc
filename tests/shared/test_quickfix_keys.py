"""Every key in the survey of QuickFIX C++, J and Go has been given a fate."""

import re
from pathlib import Path

import pytest

from fixengine.settings.quickfix import keys

SURVEY = Path(__file__).parents[3] / "shared" / "QUICKFIX.md"


@pytest.mark.skipif(not SURVEY.exists(), reason="needs ../shared")
def test_no_surveyed_key_is_unknown():
    text = SURVEY.read_text().split("### Every key")[1].split("## On-disk")[0]
    renamed = text[text.index("### One idea") : text.index("### Important")]
    cells = re.findall(r"(?m)^\| ([^|(]+)", text.replace(renamed, ""))
    cells += re.findall(r"(?m)^\|[^|]+\|(.*)", renamed)
    surveyed = set(re.findall(r"\b(?=\w*[a-z])[A-Z]\w*[A-Z]\w*\b", " ".join(cells)))
    assert len(surveyed) > 200
    assert {key.lower().rstrip("1") for key in surveyed} <= {key.lower() for key in keys.KNOWN}
