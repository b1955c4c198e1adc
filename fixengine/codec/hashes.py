"""Picks the values of a few tags out of many frames at once, for an index."""

import re
from array import array
from collections.abc import Mapping
from zlib import crc32


def hash_values(data: bytes, seeds: Mapping[int, int]) -> bytes:
    """An array("I") with the CRC-32 of each value of these tags, begun from the tag's seed.

    Tags are from 1 to 999, and seeds from 1 to 255. Anything between two SOHs counts as a field.
    """
    if not all(0 < tag < 1000 and 0 < seed < 256 for tag, seed in seeds.items()):
        raise ValueError("tags are from 1 to 999, and seeds from 1 to 255")
    by_text = {b"%d" % tag: seed for tag, seed in seeds.items()}
    found = re.findall(rb"\x01(%b)=([^\x01]*)" % b"|".join(by_text), data) if seeds else ()
    return array("I", [crc32(value, by_text[tag]) for tag, value in found]).tobytes()
