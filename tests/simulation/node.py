"""A machine with a disk, on which one process after another runs a real engine."""

from functools import partial
from random import Random

from fixengine import Engine
from fixengine.store import StoreError
from tests.simulation.application import Application
from tests.simulation.disk import Disk, WatchedStore
from tests.simulation.loop import Gate, Loop
from tests.simulation.network import Socket

EPOCH_NS = 1_799_000_000 * 10**9
_EXPECTED_ERRORS = ("store failed", "message set aside", "stopping with work that is not stored")


class Machine:
    def __init__(self, plan, audit, clock, new_application):
        self.plan, self.audit, self.clock, self.new_application = plan, audit, clock, new_application
        self.disk = Disk(plan.slowness)
        self.clock_error = 0.0
        self.process = None

    def dial(self, connections):
        """The socket of a call that the engine makes, or None if nobody answers."""
        raise NotImplementedError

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


class Node(Machine):
    """One side of a session between two engines."""

    def __init__(self, plan, audit, clock, operator):
        super().__init__(plan, audit, clock, Application)
        self.operator = operator
        self.peer = None

    def dial(self, connections):
        other = self.peer.process
        if not (other and other.alive and other.listener):
            return None
        near = Socket(self.process, connections, self.plan.window, self.new_tap())
        far = other.listener.accept(self.peer.plan.window, self.peer.new_tap())
        near.peer, far.peer = far, near
        return near

    def new_tap(self):
        return partial(self.audit.written, self.audit.numbers.new_wire())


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
        self.application = node.new_application(self)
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
        return EPOCH_NS + int((self.node.clock.now + self.node.clock_error) * 1e9)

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
