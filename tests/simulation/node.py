"""One side of the session: a machine with a disk, on which one process after another runs a real engine."""

from random import Random

from fixengine import Engine
from fixengine.store import StoreError
from tests.simulation.application import Application
from tests.simulation.disk import Disk, WatchedStore
from tests.simulation.loop import Gate, Loop

_EPOCH_NS = 1_799_000_000 * 10**9
_EXPECTED_ERRORS = ("store failed", "message set aside", "stopping with work that is not stored")


class Node:
    def __init__(self, plan, audit, clock, operator):
        self.plan, self.audit, self.clock, self.operator = plan, audit, clock, operator
        self.disk = Disk(plan.slowness)
        self.window = plan.window
        self.clock_error = 0.0
        self.peer = self.process = None

    def start(self, seed):
        if starts := self.process is None:
            self.process = Process(self, Random(seed))
        return starts

    def turn(self):
        if (process := self.process) is None:
            return False
        busy = process.loop.turn()
        if not process.alive:
            self.bury()
        return busy

    def bury(self):
        process, self.process = self.process, None
        process.loop.unwind()


class Process:
    def __init__(self, node, random):
        self.node, self.random = node, random
        self.alive, self.serving = True, False
        self.loop = Loop(node.clock, self)
        self.disk_gate, self.handler_gate = Gate(self.loop), Gate(self.loop)
        self.sockets = []
        self.listener = None
        self.store = WatchedStore(self)
        self.engine = Engine(node.plan.settings)
        self.application = Application(self)
        self._stored_all = True
        self._tasks = []
        self.spawn(self._start())

    @property
    def at_rest(self):
        """Logged on, with nothing left to do. Only this looks inside the engine, and it judges nothing."""
        if not self.serving or (line := (run := self.application.session._endpoint.latest).line) is None:
            return False
        waiting = run.ledger.inbox.items or run.ledger.outbox.waiting.length or self.application.calls
        idle = line.all_written and not (waiting or line.link.recovering or run.storage.failure)
        return idle and line.state.active

    def spawn(self, work):
        self._tasks.append(task := self.loop.create_task(work))
        task.add_done_callback(self._ended)

    def stop(self):
        if self.serving:
            self.serving = False
            self.spawn(self._stop())

    def die(self, *, cleanly=False):
        """From here on nothing that it does reaches the disk, the line or the audit."""
        if not self.alive:
            return
        if self.random.random() < 0.5:
            self.store.medium.land()
        self.alive = self.serving = False
        for socket in self.sockets[:]:
            socket.close()
        self.application.abandon()
        self.node.audit.process_ended(cleanly=cleanly)

    def wall_ns(self):
        return _EPOCH_NS + int((self.node.clock.now + self.node.clock_error) * 1e9)

    def complain(self, finding):
        if self.alive:
            self.node.audit.require(False, finding)

    def logged(self, level, event, context):
        if self.alive:
            self.node.audit.note("logs", event, context)
        if event == "stopping with work that is not stored":
            self._stored_all = False
        cause = str(context.get("exception", "")).rpartition("\n")[2]
        planned = event.startswith("handler failed") and ("Trouble" in cause or "StoreError" in cause)
        if level == "error" and not (planned or event in _EXPECTED_ERRORS):
            self.complain(f"logged an error: {event} {context}")

    async def _start(self):
        try:
            await self.engine.start()
            self.serving = self.alive
        except StoreError:
            self.die()

    async def _stop(self):
        await self.engine.stop()
        self.die(cleanly=self._stored_all)

    def _ended(self, task):
        if not task.cancelled() and (error := task.exception()):
            self.complain(f"a call raised {error!r}")
