"""The invariants, judged from outside the protocol: by what is stored, written and handed to handlers."""

from collections import Counter

from tests.simulation.node import field_of

PEER = {"A": "B", "B": "A"}


class Audit:
    def __init__(self):
        self.counts = Counter()
        self._period = {name: {} for name in PEER}
        self._live = {name: set() for name in PEER}
        self._accepted = {name: {} for name in PEER}
        """Each side's application messages, with their place in the order in which they were stored."""
        self._handled = {name: set() for name in PEER}
        self._last = dict.fromkeys(PEER, -1)
        self._unsent = set()

    def restarted(self, node):
        self._last[node] = -1

    def period_began(self, node):
        self._period[node], self._live[node] = {}, set()
        self.counts["resets"] += 1

    def stored(self, node, seq_num, frame):
        assert seq_num not in self._period[node], f"{node} stored two messages as {seq_num}"
        assert field_of(frame, 34) == str(seq_num), f"{node} stored a message under the wrong number"
        self._period[node][seq_num] = frame
        if name := field_of(frame, 11):
            assert name not in self._accepted[node], f"{name} was sent twice"
            self._accepted[node][name] = len(self._accepted[node])

    def written(self, node, frame):
        seq_num, period = int(field_of(frame, 34)), self._period[node]
        assert seq_num in period, f"{node} wrote {seq_num} before storing it"
        if b"\x0143=Y\x01" not in frame:
            assert frame == period[seq_num], f"{node}'s {seq_num} stands for two messages"
            assert seq_num not in self._live[node], f"{node} wrote {seq_num} twice without a flag"
        elif new_seq_no := field_of(frame, 36):
            self.counts["gap fills"] += 1
            skipped = [field_of(period[n], 11) for n in range(seq_num, int(new_seq_no))]
            assert not any(skipped), f"{node} gap-filled over {skipped}"
        else:
            self.counts["replays"] += 1
            assert field_of(frame, 11) == field_of(period[seq_num], 11), f"{node} replayed another {seq_num}"
        self._live[node].add(seq_num)

    def delivered(self, node, name, poss_dup):
        place = self._accepted[PEER[node]][name]
        assert place > self._last[node], f"{name} was delivered out of order"
        self._last[node] = place
        if name in self._handled[node]:
            assert poss_dup, f"{name} was delivered twice without a flag"
            self.counts["redeliveries"] += 1
        self._handled[node].add(name)
        self.counts["deliveries"] += 1

    def reported_unsent(self, names):
        self._unsent.update(names)

    def closed(self, node, reason):
        assert "too low" not in reason and "too high" not in reason, f"{node} fell out of step: {reason}"

    def finish(self):
        for node, peer in PEER.items():
            lost = self._accepted[peer].keys() - self._handled[node] - self._unsent
            assert not lost, f"{sorted(lost)} never arrived"
            owed = {f"re:{name}" for name in self._handled[node] if not name.startswith("re:")}
            unanswered = owed - self._accepted[node].keys()
            assert not unanswered, f"{sorted(unanswered)} never left"
