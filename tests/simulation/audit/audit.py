"""One side's audit. Findings are collected, since the engine would catch what a handler raised."""

from collections import Counter
from itertools import count
from zlib import crc32

from tests.simulation.audit.accepted import Accepted
from tests.simulation.audit.entries import Entries
from tests.simulation.audit.frames import field_of
from tests.simulation.audit.numbering import Numbers
from tests.simulation.audit.received import Received


class Report:
    """Of one run, for both sides."""

    def __init__(self, trace):
        self.findings = []
        self.counts = Counter()
        self.digest = 0
        """Of every byte that was written."""
        self.trace = trace
        self.stalled = False
        """Both sides reset at once with full buffers, until one of them timed out. It is as a cut line."""


class Audit:
    def __init__(self, plan, side, report, on_reset_at_logon):
        self._settings = settings = side.settings.sessions["peer"]
        self._name, self._plan, self._report = settings.sender_comp_id, plan, report
        self._on_reset_at_logon = on_reset_at_logon
        self._serial = count(1)
        self.numbers = Numbers(settings, self.require, report.counts)
        self.accepted = Accepted(settings, self.numbers, self.require, report.counts)
        self.received = Received(side, settings, self.require, report.counts, resets=plan.resets)
        self.entries = Entries(self.require)
        self._facts = *self.accepted.facts, *self.received.facts

    def require(self, condition, finding):
        if not condition:
            self._report.findings.append(f"{self._name}: {finding}")
        return bool(condition)

    def note(self, *what):
        if self._report.trace:
            self._report.trace(self._name, *what)

    def new_name(self):
        return f"{self._name}{next(self._serial)}"

    def commit_began(self):
        for facts in self._facts:
            facts.commit_began()

    def committed(self, batches):
        for facts in self._facts:
            facts.committed()
        for batch in batches:
            self.note("commits", batch)
            self.numbers.committed(batch)
            self.accepted.committed(batch)
            self.received.committed(batch)
        self.received.check_kept()
        self.entries.committed(batches)

    def written(self, wire, frame):
        self.note("writes", frame)
        self._report.digest = crc32(frame, self._report.digest)
        if self._settings.listen and not wire.frames and field_of(frame, 141) == "Y":
            self._on_reset_at_logon()
        self.numbers.write(wire, frame)

    @property
    def _may_cut_a_reset(self):
        return (self._plan.faults or self._report.stalled) and self._plan.resets

    def stalled(self):
        self._report.stalled = True

    def fell_out_of_step(self, reason):
        # A reset that a fault cuts short leaves the two sides apart until the next one.
        self.require(self._may_cut_a_reset, f"fell out of step: {reason}")

    def process_ended(self, *, cleanly):
        self.note("stops" if cleanly else "dies")
        self._report.counts["stops" if cleanly else "crashes"] += 1
        for facts in self._facts:
            facts.process_ended()
        self.accepted.process_ended(cleanly=cleanly)
        self.received.process_ended()

    def finish(self):
        self.received.finish(lossless=not self._may_cut_a_reset and self._settings.on_gap != "skip")
        self.accepted.finish()
