"""FIX as the firms and the audit read and write it, without the engine's codec."""

from functools import lru_cache
from time import gmtime, strftime

from tests.simulation.node import EPOCH_NS

ORDER, REPORT, REJECT, BUSINESS_REJECT = "D", "8", "3", "j"
SENDER, TARGET = ("49", "50", "142"), ("56", "57", "143")
ON_BEHALF_OF, DELIVER_TO = ("115", "116", "144"), ("128", "129", "145")


class Frame(dict):
    """Values by tag, with an empty one for a tag that is absent."""

    def __init__(self, data):
        fields = [field.split("=", 1) for field in data[:-1].decode().split("\x01")]
        super().__init__(fields)
        self.data = data
        self.repeats_a_tag = len(fields) > len(self)
        self.type, self.seq_num, self.poss_dup = self["35"], int(self["34"] or 0), self["43"] == "Y"

    def __missing__(self, tag):
        return ""

    def ids(self, tags):
        return tuple(self[tag] for tag in tags)


def encode(begin_string, fields):
    """Fields with an empty value are left out."""
    body = "".join([f"{tag}={value}\x01" for tag, value in fields.items() if value != ""]).encode()
    data = b"8=%b\x019=%d\x01%b" % (begin_string.encode(), len(body), body)
    return b"%b10=%03d\x01" % (data, sum(data) % 256)


def with_tags(tags, ids):
    return dict(zip(tags, ids, strict=True))


@lru_cache(1)
def timestamp(now):
    return strftime("%Y%m%d-%H:%M:%S", gmtime(EPOCH_NS // 10**9 + int(now)))
