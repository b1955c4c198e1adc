"""Two nodes, a line between them and a clock: a stormy spell chosen by a seed, then calm until they agree."""

from math import inf
from random import Random

from fixengine.protocol import Instant, Phase
from tests.simulation.audit import Audit
from tests.simulation.node import Node, Socket

_EPOCH_NS = 1_799_000_000 * 10**9
_VERSIONS = ("FIX.4.0", "FIX.4.1", "FIX.4.2", "FIX.4.3", "FIX.4.4", "FIX.4.4", "FIX.5.0SP2", "FIX.5.0SP2")
_WORK = {"read": 20, "commit": 30, "chore": 14, "handle": 16, "send": 7, "connect": 6, "advance": 4}
_FAULTS = {"lose": 2, "garble": 2, "lose_both": 1, "cut": 0.5, "crash": 0.7, "logout": 0.3, "wait": 2}
_CALM_ROUNDS = 60


class Clock:
    def __init__(self):
        self.set(0.0)

    def set(self, seconds):
        self.now = Instant(seconds, _EPOCH_NS + int(seconds * 1e9))


class World:
    def __init__(self, seed):
        self.random = random = Random(seed)
        self.clock, self.audit = Clock(), Audit()
        # A reset forgets what a faulty line has lost, so no run has both.
        self.resets = random.random() < 0.15
        version = random.choice(_VERSIONS[self.resets :])
        common = {"version": version, "heartbeat": random.choice((2, 30)), "max_latency": 0}
        self.nodes = [
            Node(self.clock, self.audit, common | self._options(version) | role)
            for role in (
                {"sender_comp_id": "A", "target_comp_id": "B", "connect": "127.0.0.1:1"},
                {"sender_comp_id": "B", "target_comp_id": "A", "listen": "127.0.0.1:1"},
            )
        ]

    def _options(self, version):
        choice = self.random.choice
        return {
            "next_expected_msg_seq_num": version >= "FIX.4.4" and choice((True, True, False)),
            "last_msg_seq_num_processed": version >= "FIX.4.2" and choice((True, False)),
            "resend_chunk_size": choice((0, 0, 1, 3)),
            "max_gap_queue_size": 2**20 if self.resets else choice((1, 800, 2**20)),
        }

    def run(self):
        random = self.random
        # Each node has its own pace at everything, so some have slow handlers and some a slow disk.
        kinds = _WORK | ({"reset": 1.5} if self.resets else _FAULTS)
        steps = [(getattr(self, kind), node) for kind in kinds for node in self.nodes]
        weights = [weight * random.choice((0.3, 1, 1, 2)) for weight in kinds.values() for _ in self.nodes]
        if self.resets or random.random() < 0.7:
            self._work()
        for step, node in random.choices(steps, weights, k=random.randint(40, 260)):
            step(node)
        self._calm()
        self.audit.finish()
        return self.audit.counts

    def read(self, node):
        node.read(self.random.choice((1, 2, 100)))

    def commit(self, node):
        node.commit()

    def chore(self, node):
        node.chore(self.random.choice((1, 3, 100)))

    def handle(self, node):
        node.handle(at_once=self.random.random() < 0.3)

    def send(self, node):
        node.send()

    def advance(self, node):
        node.advance()

    def connect(self, _=None):
        if any(node.socket for node in self.nodes):
            return False
        near, far = Socket(), Socket()
        near.peer, far.peer = far, near
        self.nodes[0].attach(near)
        self.nodes[1].attach(far)
        return True

    def lose(self, node):
        if node.socket and node.socket.incoming:
            node.socket.incoming.pop(self.random.randrange(len(node.socket.incoming)))
            self.audit.counts["losses"] += 1

    def lose_both(self, _):
        for node in self.nodes:
            node.send()
            node.flush()
        for node in self.nodes:
            self.lose(node)

    def garble(self, node):
        if node.socket and (incoming := node.socket.incoming):
            which = self.random.randrange(len(incoming))
            frame = incoming[which]
            at = self.random.randrange(len(frame))
            # A second change could restore the checksum, and FIX has no defence against that.
            if type(frame) is bytes:
                incoming[which] = bytearray(frame[:at] + b"~" + frame[at + 1 :])

    def cut(self, _):
        for node in self.nodes:
            if node.socket:
                del node.socket.incoming[self.random.randint(0, len(node.socket.incoming)) :]
                node.socket.hung_up = True

    def crash(self, node):
        if self.random.random() < 0.5:
            node.store()
        node.restart()
        self.audit.counts["crashes"] += 1

    def logout(self, node):
        if node.link:
            node.link.leave(None, self.clock.now)

    def reset(self, node):
        if node.link and node.link.phase is Phase.ACTIVE:
            node.link.settling.begin()

    def wait(self, _):
        self.clock.set(self.clock.now.monotonic + self.random.choice((0.1, 1, 3, 20)))
        for node in self.nodes:
            node.advance()

    def _work(self):
        """Do all that takes no time."""
        for _ in range(500):
            busy = self.connect()
            for node in self.nodes:
                busy |= node.read(100) | node.advance() | node.chore(100)
                while node.handle():
                    busy = True
                node.advance()
                busy |= node.commit() | node.commit()
            if not busy:
                return
        raise AssertionError("the pair never falls quiet")

    def _calm(self):
        for _ in range(_CALM_ROUNDS):
            self._work()
            if self._in_step():
                return
            due = min((node.link.deadline for node in self.nodes if node.link), default=inf)
            assert due < inf, "the pair is out of step and waits for nothing"
            self.clock.set(max(due, self.clock.now.monotonic))
        raise AssertionError("the pair never got back in step")

    def _in_step(self):
        return all(
            node.link
            and node.link.phase is Phase.ACTIVE
            and not node.link.recovering
            and node.record.next_in == peer.ledger.next_out
            for node, peer in (self.nodes, self.nodes[::-1])
        )
