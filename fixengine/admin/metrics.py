"""Prometheus metrics, read at each scrape from the totals that sessions keep anyway."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from fixengine.engine.status import LATENCY_BOUNDS, EngineStatus, SessionStatus, State

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_SESSIONS_A_TURN = 25
_BUCKETS = [*map(floatToGoString, LATENCY_BOUNDS), "+Inf"]  # type: ignore[no-untyped-call,unused-ignore]


def _gauge(
    name: str, text: str, read: Callable[[SessionStatus], int | None], sessions: Sequence[SessionStatus]
) -> Metric:
    family = GaugeMetricFamily(f"fixengine_{name}", text, labels=["session"])
    for watched in sessions:
        if (value := read(watched)) is not None:
            family.add_metric([watched.name], value)
    return family


def _counter(name: str, text: str, sessions: Sequence[SessionStatus]) -> Metric:
    family = CounterMetricFamily(f"fixengine_{name}", text, labels=["session"])
    for watched in sessions:
        family.add_metric([watched.name], getattr(watched.stats, name))
    return family


def _both_ways(name: str, text: str, sessions: Sequence[SessionStatus]) -> Metric:
    family = CounterMetricFamily(f"fixengine_{name}", text, labels=["session", "direction"])
    for watched in sessions:
        for direction in ("in", "out"):
            family.add_metric([watched.name, direction], getattr(watched.stats, f"{name}_{direction}"))
    return family


def _histogram(name: str, text: str, sessions: Sequence[SessionStatus]) -> Metric:
    family = HistogramMetricFamily(f"fixengine_{name}_seconds", text, labels=["session"])
    for watched in sessions:
        latencies = getattr(watched.stats, name)
        buckets = list(zip(_BUCKETS, accumulate(latencies.counts), strict=True))
        family.add_metric([watched.name], buckets, latencies.total)
    return family


def _states(sessions: Sequence[SessionStatus]) -> Metric:
    text = "1 for the state that the session is in, 0 for the others."
    family = GaugeMetricFamily("fixengine_session_state", text, labels=["session", "state"])
    for watched in sessions:
        current = watched.status().state
        for state in State:
            family.add_metric([watched.name, state.value], state is current)
    return family


_FAMILIES: tuple[Callable[[Sequence[SessionStatus]], Metric], ...] = (
    _states,
    partial(_gauge, "session_logged_on", "1 while logged on.", lambda watched: watched.session.logged_on),
    partial(_gauge, "next_in", "The MsgSeqNum expected next.", lambda watched: watched.status().next_in),
    partial(_gauge, "next_out", "The MsgSeqNum sent next.", lambda watched: watched.status().next_out),
    partial(_both_ways, "messages", "Messages of every type, resent ones included."),
    partial(_both_ways, "rejects", "Session and business rejects."),
    partial(_counter, "gaps", "Gaps found in the peer's numbers."),
    partial(_counter, "garbled", "Stretches of input that were not a message."),
    partial(
        _gauge,
        "handler_queue_messages",
        "Messages and events not yet handled.",
        lambda watched: watched.status().handler_queue,
    ),
    partial(
        _gauge,
        "rate_limit_queue_messages",
        "Messages held by rate_limit.",
        lambda watched: watched.status().rate_limit_queue,
    ),
    partial(
        _gauge,
        "write_buffer_bytes",
        "Bytes that the socket has not taken.",
        lambda watched: watched.status().write_buffer,
    ),
    partial(_histogram, "handler_latency", "Time to handle one message or event."),
    partial(_histogram, "commit_latency", "Time to store one of the session's batches."),
)


class _Collected(Collector):
    def __init__(self, *families: Metric) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


async def scrape(sessions: Sequence[SessionStatus], engine: EngineStatus) -> bytes:
    """Written a few sessions at a time, so that a thousand of them hold up no order."""
    parts = [generate_latest(_Collected(*_engine(engine)))]
    for family in _FAMILIES:
        for start in range(0, len(sessions), _SESSIONS_A_TURN):
            text = generate_latest(_Collected(family(sessions[start : start + _SESSIONS_A_TURN])))
            # A family's HELP and TYPE lines may appear only once.
            parts.append(text.split(b"\n", 2)[2] if start else text)
            await asyncio.sleep(0)
    return b"".join(parts)


def _engine(engine: EngineStatus) -> Iterator[Metric]:
    failing = engine.store_failure is not None
    yield GaugeMetricFamily("fixengine_serving", "1 while serving, 0 on a standby.", engine.serving)
    yield GaugeMetricFamily("fixengine_store_failing", "1 while the store refuses commits.", failing)
    yield from ProcessCollector(registry=CollectorRegistry()).collect()
