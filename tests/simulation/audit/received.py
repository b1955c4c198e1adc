"""What becomes of each message that reaches one side."""

from collections import Counter
from zlib import crc32

from fixengine.protocol.deaths import MAX_DEATHS
from fixengine.store.values import Kind
from tests.simulation.audit.facts import Facts
from tests.simulation.audit.frames import ORDER, field_of, name_of


class Received:
    def __init__(self, side, settings, require, counts, *, resets):
        self.peer = None
        """The other side's numbers."""
        self.kept = {}
        """By name, the frames that the journal has."""
        self._side, self._settings, self._require, self._counts = side, settings, require, counts
        self._entered, self._ended, self._set_aside = self.facts = Facts(), Facts(), Facts()
        self._ever_entered = set()
        self._resets = resets
        self._kills = Counter()
        self._restarts = 0
        self._restarts_before, self._arrived = {}, {}

    @property
    def failed(self):
        """The names that the journal should keep as failed."""
        return {*self._set_aside.all, *(name for name, failed in self._ended.all.items() if failed)}

    def is_poison(self, name):
        if poison := self._side.poisoned and crc32(name.encode()) % 20 == 0:
            self._kills[name] += 1
            # Nothing is stored of the first death, which may be blamed on a message before it.
            self._require(self._kills[name] <= MAX_DEATHS + 1, f"is in a crash loop over {name}")
        return poison

    def entered(self, name, poss_dup, now_ns):
        if name in self._ever_entered:
            self._require(poss_dup, f"was handed {name} twice without a flag")
            self._counts["redeliveries"] += 1
        self._require(not self._is_settled(name), f"was handed {name} again after its end was stored")
        if self._is_order_from_the_journal(name):
            cannot_ask = self._resets or self._settings.on_gap == "skip"
            self._require(cannot_ask, f"was handed {name}, which the peer had withdrawn")
            self._require(not self._is_stale(name, now_ns), f"was handed the stale order {name}")
            self._counts["orders recovered"] += 1
        places = self.peer.written
        if last := next(reversed(list(self._ended.all)), None):
            self._require(places[last] <= places[name], f"was handed {name} out of order")
        self._ever_entered.add(name)
        self._entered.add(name)
        self._counts["deliveries"] += 1

    def ended(self, name, *, failed=False):
        self._ended.add(name, failed)

    def set_aside(self, name, reason, now_ns):
        self._require(not self._is_settled(name), f"set {name} aside after its end was stored")
        restarts = self._restarts - self._restarts_before.get(name, 0)
        if "died" in reason:
            self._require(self._restarts >= MAX_DEATHS, f"blamed {name} for deaths that never were")
        else:
            self._require(name in self.peer.orders, f"set the report {name} aside")
            grounds = name in self.peer.gap_filled or (restarts and self._is_stale(name, now_ns))
            self._require(grounds, f"set {name} aside without grounds: {reason}")
        self._set_aside.add(name)
        self._counts["crash loops ended" if "died" in reason else "set aside"] += 1

    def committed(self, batch):
        if not batch.marks.running:
            self._kills.clear()
        for _, time, kind, _, frames in batch.arrivals:
            for frame in frames if kind == Kind.RECEIVED else ():
                if name := name_of(frame):
                    self._require(name not in self.kept, f"has {name} in its journal twice")
                    self.kept[name], self._restarts_before[name] = frame, self._restarts
                    self._arrived[name] = time

    def check_kept(self):
        """After a commit."""
        if self._settings.store_messages:
            # A peer may gap-fill a number and, after our crash, send it after all. That is stored as a copy.
            missing = self._entered.lasting.keys() - self.kept.keys() - self.peer.gap_filled
            self._require(not missing, f"left {sorted(missing)} out of the journal")

    def process_ended(self):
        self._restarts += 1

    def finish(self, *, lossless):
        """`lossless`: no reset or skip can have forgotten what a faulty line had lost."""
        for name in self.kept:
            self._require(self._is_settled(name), f"committed {name} and never handled it")
        for name in self.peer.written if lossless else ():
            self._require(self._is_settled(name) or name in self.peer.gap_filled, f"{name} never arrived")

    def _is_order_from_the_journal(self, name):
        outlived = name in self.kept and self._restarts_before[name] < self._restarts
        return outlived and field_of(self.kept[name], 35) == ORDER and name not in self.peer.replayed

    def _is_stale(self, name, now_ns):
        return (now_ns - self._arrived.get(name, now_ns)) / 1e9 > self._settings.max_latency

    def _is_settled(self, name):
        return name in self._ended.all or name in self._set_aside.all
