"""Words that the API and the metrics share."""

from datetime import UTC, datetime

from fixengine.engine.status import EngineStatus


def readiness(engine: EngineStatus) -> str:
    if not engine.serving:
        return "standby"
    return "ready" if engine.store_failure is None else "store_failing"


def timestamp(when: datetime) -> str:
    return when.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
