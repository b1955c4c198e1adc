"""Reports that were waiting behind a gap when their connection ended.

The next connection asks for them again. If the peer then skips them or resets, these are the only copies.
"""

from collections.abc import Iterable
from math import inf

from fixengine.codec import Received
from fixengine.protocol.reports import is_perishable


class Stranded:
    __slots__ = ("_limit", "_reports")

    def __init__(self, limit: int) -> None:
        """`limit` is on their weight."""
        self._limit = limit
        self._reports: dict[int, Received] = {}

    def add(self, held: Iterable[Received], next_in: int) -> None:
        reports = self._reports = self.take(next_in)
        room = self._limit - sum(report.weight for report in reports.values())
        for received in held:
            is_new = received.seq_num not in reports and received.weight <= room
            if is_new and received.seq_num and not is_perishable(received.msg_type):
                reports[received.seq_num] = received
                room -= received.weight

    def take(self, next_in: int, stop: float = inf) -> dict[int, Received]:
        """Those from `next_in` up to `stop`. Lower ones have come again, and are dropped."""
        reports = self._reports
        if not reports or min(reports) >= stop:
            return {}
        self._reports = {seq_num: report for seq_num, report in reports.items() if seq_num >= stop}
        return {seq_num: report for seq_num, report in reports.items() if next_in <= seq_num < stop}
