"""When to send a Heartbeat or a TestRequest, and when to give a silent peer up."""

from math import inf

_PATIENCE = 1.2
"""HeartBtInt plus "some reasonable transmission time", which the standard puts at 20%."""


class Liveness:
    __slots__ = ("interval", "last_heard", "last_sent", "tested_at")

    def __init__(self, now: float) -> None:
        self.interval = inf
        self.last_sent = self.last_heard = now
        self.tested_at: float | None = None

    def start(self, interval: float, now: float) -> None:
        self.interval, self.last_sent = interval or inf, now
        self.heard(now)

    def sent(self, now: float) -> None:
        self.last_sent = now

    def tested(self, now: float) -> None:
        self.tested_at = now

    def forget_test(self) -> None:
        self.tested_at = None

    def heard(self, now: float) -> None:
        """Any message shows that the peer is alive, whether or not it answers our TestRequest."""
        self.last_heard = now
        self.tested_at = None

    @property
    def heartbeat_due(self) -> float:
        # A TestRequest stands in for the Heartbeat until it is answered or given up.
        return self.last_sent + self.interval if self.tested_at is None else inf

    @property
    def silence_limit(self) -> float:
        """When to send a TestRequest or, if one is out, to disconnect."""
        since = self.last_heard if self.tested_at is None else self.tested_at
        return since + self.interval * _PATIENCE
