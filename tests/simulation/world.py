"""Two engines, a line between them and a clock: faults chosen by a seed, then calm until they agree."""

from math import inf
from random import Random

from tests.simulation.application import Application
from tests.simulation.audit.audit import Audit, Report
from tests.simulation.focus import focus_of
from tests.simulation.loop import Clock
from tests.simulation.node import Node
from tests.simulation.plan import MAX_LATENCY, Plan
from tests.simulation.resets import Operator
from tests.simulation.seams import joined

_WORK = {"turn": 40, "read": 20, "store": 20, "handle": 12, "start": 6, "tick": 4, "settle": 1}
_CALLS = {"send": 5, "post": 3, "post_with_key": 2}
_LINE_FAULTS = {"lose": 2, "garble": 1.5, "lose_both": 1, "cut": 0.7, "log_out": 0.3, "wait": 1}
_MACHINE_FAULTS = {"crash": 0.8, "stop": 0.25, "outage": 0.3, "mend": 2, "freeze": 0.1, "set_clock_back": 0.1}
_COMPOUND_FAULTS = {
    "cut_under_load": 0.2,
    "lose_replay": 0.2,
    "crash_with_backlog": 0.4,
    "crash_in_recovery": 0.3,
    "long_outage": 0.1,
}
_CALM_SECONDS = 600


class World:
    def __init__(self, seed, trace=None):
        self.random, self.focus = Random(seed), focus_of(seed)
        self.plan, self.clock, self.report = Plan(self.random, self.focus), Clock(), Report(trace)
        operator = Operator()
        self.nodes = [
            Node(side, Audit(self.plan, side, self.report, operator.reset_at_logon), self.clock, operator)
            for side in self.plan.sides
        ]
        for node, peer in (self.nodes, self.nodes[::-1]):
            node.peer, node.audit.received.peer = peer, peer.audit.numbers

    def run(self):
        """Returns counts of what happened. Raises AssertionError with the first findings."""
        with joined(small_pages=self.plan.small_pages):
            try:
                self._storm()
                self._calm()
                for node in self.nodes:
                    node.audit.finish()
                    node.process.spawn(self._read_back(node))
                    self.settle()
                self._check()
                assert self.report.counts["journals read"] == 2, "a journal cannot be read to its end"
            finally:
                self._clear_up()
        return self.report.counts

    def turn(self, node):
        for _ in range(self.random.choice((1, 1, 3, 10))):
            node.turn()

    def read(self, node):
        for socket in self._sockets(node):
            socket.notice_room()
            socket.deliver(self.random.choice((1, 2, 100)))

    def store(self, node):
        return node.process is not None and node.process.disk_gate.open()

    def handle(self, node):
        return node.process is not None and node.process.handler_gate.open()

    def start(self, node):
        return node.start(self.random.getrandbits(32))

    def tick(self, _):
        self.clock.now += 0.06

    def send(self, node):
        self._call(node, Application.send)

    def post(self, node):
        self._call(node, Application.post)

    def post_with_key(self, node):
        self._call(node, Application.post_with_key)

    def log_out(self, node):
        self._call(node, Application.log_out)

    def reset(self, node):
        self._call(node, Application.reset)

    def lose(self, node):
        for socket in self._sockets(node):
            if socket.incoming:
                node.audit.note("loses", socket.incoming.pop(self.random.randrange(len(socket.incoming))))
                self.report.counts["losses"] += 1

    def lose_both(self, _):
        for node in self.nodes:
            self.send(node)
            while node.turn() | self.store(node):
                self._check()
        for node in self.nodes:
            self.lose(node)

    def garble(self, node):
        for incoming in (socket.incoming for socket in self._sockets(node) if socket.incoming):
            which = self.random.randrange(len(incoming))
            frame = incoming[which]
            at = self.random.randrange(len(frame))
            # A second change could restore the checksum, and FIX has no defence against that.
            if type(frame) is bytes:
                incoming[which] = bytearray(frame[:at] + b"~" + frame[at + 1 :])
                node.audit.note("garbles", frame)

    def cut(self, _):
        for node in self.nodes:
            for socket in self._sockets(node):
                del socket.incoming[self.random.randint(0, len(socket.incoming)) :]
                socket.hung_up = True

    def cut_under_load(self, node):
        """While the peer has not read the latest posts, so that some may not have reached the socket."""
        self._run_both(20, handlers=True)
        for _ in range(3):
            self.random.choice((self.send, self.post, self.post))(node)
            while node.turn() | self.store(node):
                self._check()
        self.cut(node)

    def lose_replay(self, node):
        """Until the node has been sent a possible duplicate, which it then does not get."""
        for _ in range(30):
            for socket in self._sockets(node):
                if copies := [frame for frame in socket.incoming if b"\x0143=Y\x01" in frame]:
                    socket.incoming.remove(lost := self.random.choice(copies))
                    node.audit.note("loses", lost)
                    return
            self._run_both(1, handlers=True)

    def wait(self, _):
        """Timers fire, while the line, the disks and the handlers stand still."""
        until = self.clock.now + self.random.choice((0.3, 1, 1, 3, 3, 12, 35))
        while self.clock.now < until:
            while self.nodes[0].turn() | self.nodes[1].turn():
                self._check()
            self.clock.now = min(self._next_timer(), until)

    def freeze(self, _):
        """Both loops are blocked."""
        self.clock.now += self.random.choice((1, 20))

    def set_clock_back(self, node):
        node.clock_error -= 3

    def crash(self, node):
        if node.process is not None:
            node.process.die()
            node.bury()

    def crash_with_backlog(self, node):
        """While messages that it has stored wait for a handler."""
        self._run_both(30, handlers=True)
        for _ in range(self.random.randint(1, 4)):
            self.random.choice((self.send, self.post))(node.peer)
        self._run_both(self.random.randint(4, 12), handlers=False)
        self.crash(node)

    def crash_in_recovery(self, node):
        self.crash(node)
        self._run_both(self.random.randint(5, 60), handlers=True)
        self.crash(node)

    def long_outage(self, node):
        self.crash_with_backlog(node)
        self.crash(node.peer)
        self.clock.now += MAX_LATENCY + 100

    def stop(self, node):
        if node.process is not None:
            node.process.stop()

    def outage(self, node):
        node.disk.failing = True
        self.report.counts["outages"] += 1

    def mend(self, node):
        node.disk.failing = False

    def settle(self, _=None):
        """Do all that takes no time."""
        for _ in range(3000):
            if not self._round(handlers=True):
                return
        raise AssertionError("the pair never falls quiet")

    def _round(self, *, handlers):
        busy = False
        for node in self.nodes:
            for socket in self._sockets(node):
                busy |= socket.notice_room() | socket.deliver(100)
            busy |= self.store(node) | (handlers and self.handle(node)) | node.turn()
        self._check()
        return busy

    def _run_both(self, rounds, *, handlers):
        for node in self.nodes:
            self.start(node)
        for _ in range(rounds):
            if not self._round(handlers=handlers):
                self.clock.now += 0.2

    def _storm(self):
        random, kinds = self.random, _WORK | _CALLS
        if self.plan.faults:
            kinds |= _LINE_FAULTS | _MACHINE_FAULTS | _COMPOUND_FAULTS
        if self.plan.resets:
            kinds["reset"] = 0.4 if self.plan.faults else 1.5
        kinds |= self.focus.weights
        # Each node has its own pace at everything, so some have slow handlers and some a slow disk.
        steps = [(getattr(self, kind), node) for kind in kinds for node in self.nodes]
        weights = [weight * random.choice((0.3, 1, 1, 2)) for weight in kinds.values() for _ in self.nodes]
        if not self.plan.faults or random.random() < 0.7:
            for node in self.nodes[::-1]:
                self.start(node)
                self.settle()
        for step, node in random.choices(steps, weights, k=random.randint(60, 500)):
            step(node)
            self._check()

    def _calm(self):
        until = self.clock.now + _CALM_SECONDS
        for node in self.nodes:
            self.mend(node)
            node.audit.note("calms down")
        while self.clock.now < until:
            self.settle()
            if sum(self.start(node) for node in self.nodes if node.process is None):
                continue
            if self._in_step():
                return
            self.clock.now = self._next_timer()
        raise AssertionError("the pair never got back in step")

    def _in_step(self):
        if not all(node.process.at_rest for node in self.nodes):
            return False
        ours, theirs = (node.process.application.session for node in self.nodes)
        return (ours.next_in, ours.next_out) == (theirs.next_out, theirs.next_in)

    async def _read_back(self, node):
        audit = node.audit
        expected = audit.entries.expected(audit.received.failed)
        audit.entries.compare(expected, [e async for e in node.process.engine.journal.read(discarded=True)])
        self.report.counts["journals read"] += 1

    def _call(self, node, action):
        if (process := node.process) is not None and process.serving:
            process.spawn(process.application.call(action))

    def _sockets(self, node):
        return node.process.sockets[:] if node.process else []

    def _next_timer(self):
        return min((node.process.loop.next_timer for node in self.nodes if node.process), default=inf)

    def _check(self):
        if self.report.findings:
            raise AssertionError("; ".join(self.report.findings[:5]))

    def _clear_up(self):
        counts = self.report.counts.copy()
        for node in self.nodes:
            self.crash(node)
            node.disk.db.close()
        self.report.counts = counts
