"""Messages a second over the last minutes, sampled from the totals that sessions keep anyway."""

from array import array
from collections.abc import Iterable
from time import monotonic, time

from fixengine.engine.status import SessionStatus

MAX_SAMPLES = 300


class _Series:
    def __init__(self, total: int) -> None:
        self._total = total
        self.rates = array("f")

    def add(self, total: int, seconds: float) -> None:
        self.rates.append((total - self._total) / seconds)
        self._total = total
        del self.rates[:-MAX_SAMPLES]


class Rates:
    def __init__(self) -> None:
        self._times: list[float] = []
        """Shared by all series, which end together but may have begun later."""
        self._sampled = monotonic()
        self._series: dict[SessionStatus, tuple[_Series, _Series]] = {}

    def sample(self, sessions: Iterable[SessionStatus]) -> None:
        now = monotonic()
        seconds, self._sampled = max(now - self._sampled, 1e-3), now
        self._times = [*self._times, round(time(), 3)][-MAX_SAMPLES:]
        known, self._series = self._series, {}
        for watched in sessions:
            stats, pair = watched.stats, known.get(watched)
            if pair is None:
                pair = _Series(stats.messages_in), _Series(stats.messages_out)
            else:
                pair[0].add(stats.messages_in, seconds)
                pair[1].add(stats.messages_out, seconds)
            self._series[watched] = pair

    def current(self, watched: SessionStatus) -> tuple[float, float]:
        """In and out, over the latest interval."""
        pair = self._series.get(watched)
        return (pair[0].rates[-1], pair[1].rates[-1]) if pair and pair[0].rates else (0.0, 0.0)

    def history(self, watched: SessionStatus, samples: int) -> dict[str, list[float]]:
        """Up to so many of the latest samples, oldest first."""
        pair = self._series.get(watched)
        count = min(samples, len(pair[0].rates)) if pair else 0
        if pair is None or not count:
            return {"time": [], "in": [], "out": []}
        inbound, outbound = ([round(rate, 2) for rate in series.rates[-count:]] for series in pair)
        return {"time": self._times[-count:], "in": inbound, "out": outbound}
