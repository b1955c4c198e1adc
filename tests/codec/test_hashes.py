import random
from array import array
from zlib import crc32

import pytest

from fixengine.codec import hashes

SEEDS = {1: 9, 11: 1, 41: 1, 379: 255}


def test_whole_tags_only():
    data = b"11=no\x0111=K1\x01111=no\x01011=no\x013790=no\x01379=\x0158=11=no\x0141=last"
    assert list(array("I", hashes.hash_values(data, SEEDS))) == [crc32(b"K1", 1), 255, crc32(b"last", 1)]


def test_the_compiled_twin_agrees(compiled):
    from fixengine.codec._compiled import hash_values

    chance = random.Random(1)
    pieces = [b"\x01", b"\x01", b"1", b"1", b"4", b"379", b"0", b"=", b"=", b"\0", b"\xff", b"\x011="]
    for _ in range(5000):
        data = b"".join(chance.choices(pieces, k=chance.randrange(30)))
        assert hash_values(data, SEEDS) == hashes.hash_values(data, SEEDS), data
    assert len(hash_values(b"\x011=" * 1000, SEEDS)) == 4000
    with pytest.raises(ValueError, match="tags are from 1 to 999"):
        hash_values(b"", {1000: 1})
