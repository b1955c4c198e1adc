"""Every sample message decodes, and is rebuilt from its fields to the same bytes."""

from pathlib import Path

import pytest

from tests.codec.support import COMPILED, PYTHON

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"
FILES = sorted(SAMPLES.glob("*.fix"))

pytestmark = pytest.mark.skipif(not FILES, reason="the shared samples are absent")


def plain(fields):
    return {
        tag: [plain(entry) for entry in fields.group(tag)] or fields.data(tag) for tag in list(fields)[::-1]
    }


@pytest.mark.parametrize(
    "codec", [PYTHON, COMPILED] if COMPILED else [PYTHON], ids=lambda codec: codec.Message.__module__
)
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_sample_is_rebuilt_from_its_fields(codec, path):
    lines = path.read_bytes().splitlines()
    assert lines
    for wire in lines:
        message = codec.decode(wire)
        assert message.name == path.stem
        rebuilt = codec.Message(message.msg_type, plain(message), header=plain(message.header))
        assert bytes(rebuilt) == wire
        assert codec.send(rebuilt) == codec.send(message)
