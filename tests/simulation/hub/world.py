"""One run: a storm of traffic and faults chosen by a seed, then calm, then the audit's verdict."""

from random import Random

from tests.simulation.hub import isolation
from tests.simulation.hub.stage import Stage
from tests.simulation.plan import MAX_LATENCY
from tests.simulation.seams import joined

_WORK = {"turn": 20, "deliver": 10, "store": 8, "read": 10, "hook": 5, "run_hub": 4, "settle": 1.5, "tick": 2}
_TRAFFIC = {"trade": 10, "reject": 3, "call": 5, "burst": 0.8, "ask_for_all": 0.3, "replay_all": 0.15}
_SESSION_FAULTS = {
    "cut": 0.5,
    "log_out": 0.2,
    "reset": 0.4,
    "reset_by_hub": 0.25,
    "wait": 0.4,
    "cut_under_load": 0.3,
    "cut_in_commit": 0.5,
    "reject_late": 0.3,
}
_HUB_FAULTS = {
    "start": 6,
    "crash": 0.3,
    "stop": 0.15,
    "outage": 0.2,
    "mend": 2,
    "crash_under_load": 0.3,
    "long_outage": 0.03,
}


class World:
    def __init__(self, seed, trace=None):
        self.random = Random(seed)
        self.stage = stage = Stage(self.random, trace)
        self.hub, self.audit = stage.hub, stage.audit

    def run(self):
        """Returns counts of what happened. Raises AssertionError with the first findings."""
        stage = self.stage
        with joined(small_pages=stage.plan.small_pages, tiny_slices=stage.plan.tiny_slices):
            try:
                self._storm()
                stage.calm(stage.firms)
                self.audit.finish()
                stage.check()
                return +self.audit.counts
            finally:
                self.crash(None)
                self.hub.disk.db.close()

    def turn(self, _):
        for _ in range(self.random.choice((1, 1, 3, 10))):
            self.hub.turn()

    def deliver(self, _):
        self.stage.deliver(self.random.choice((1, 2, 100)))

    def store(self, _):
        self.stage.open_disk_gate()

    def read(self, trader):
        trader.firm.read(self.random.choice((1, 2, 100)))

    def hook(self, trader):
        self.stage.open_hook_gate(trader.firm)

    def run_hub(self, _):
        self.stage.run_hub()

    def settle(self, trader):
        """All but one firm."""
        self.stage.settle([firm for firm in self.stage.firms if firm is not trader.firm])

    def tick(self, _):
        self.stage.clock.now += 0.06

    def wait(self, trader):
        """Timers fire while one firm is silent, or all are."""
        awake = [firm for firm in self.stage.firms if firm is not trader.firm]
        self.stage.pass_time(self.random.choice((0.3, 1.2, 1.2, 5)), self.random.choice((awake, awake, ())))

    def trade(self, trader):
        trader.trade()

    def reject(self, trader):
        trader.reject()

    def call(self, _):
        for firm in self.stage.firms:
            if self.random.random() < 0.5:
                self.hub.take_call(firm)

    def burst(self, trader):
        """Messages for a firm that reads none of them meanwhile."""
        for _ in range(self.random.randint(2, 6)):
            sender = self.stage.send_to(trader)
            self.stage.run_hub()
            self.hook(sender)

    def ask_for_all(self, trader):
        trader.firm.ask_for_all()

    def replay_all(self, trader):
        trader.firm.replay_all()

    def cut(self, trader):
        if (line := trader.firm.line) is not None:
            self.audit.note(trader.member.name, "is cut off")
            self.audit.counts["cuts"] += 1
            del line.socket.incoming[self.random.randint(0, len(line.socket.incoming)) :]
            trader.firm.hang_up()

    def log_out(self, trader):
        trader.firm.log_out()

    def reset(self, trader):
        trader.firm.reset()

    def reset_by_hub(self, trader):
        if (process := self.hub.process) is not None and process.serving:
            process.spawn(process.application.reset(trader.member.name))

    def cut_under_load(self, trader):
        self.burst(trader)
        self.random.choice((self.cut, self.cut, self.log_out, self.reset))(trader)
        if self.random.random() < 0.4:
            self.reset(trader)

    def cut_in_commit(self, trader):
        """While messages for the firm have their numbers, and wait for the disk."""
        self._begin_routing_to(trader)
        self.cut(trader)
        self.stage.deliver(100)
        self.turn(None)

    def reject_late(self, trader):
        """A reject waits behind its firm's other messages, while numbers on either side change."""
        self.burst(trader)
        trader.firm.read(100)
        upsets = [self.reset, self.reset_by_hub, self.cut] + [self.crash] * self.stage.plan.crashes
        steps = [self.trade, self.reject, self.reject, self.run_hub, self.random.choice(upsets)]
        if self.random.random() < 0.3:
            self.random.shuffle(steps)
        for step in steps:
            step(trader)
        self.reset(self.random.choice((trader, trader, *self.stage.traders)))
        if self.random.random() < 0.4:
            # Past `handler_timeout`, so that the refused message's number is used again.
            self.start(None)
            self.stage.pass_time(1.2)
            self.hub.take_call(trader.firm)
            self.stage.run_hub()
            trader.firm.read(100)
            self.burst(trader)

    def start(self, _):
        if self.stage.start() and self.random.random() < 0.7:
            self.stage.run_hub()
            self.call(None)

    def crash(self, _):
        if self.hub.process is not None:
            self.hub.process.die()
            self.hub.bury()

    def crash_under_load(self, trader):
        if self.random.random() < 0.5:
            self.burst(trader)
        self._begin_routing_to(trader)
        self.crash(None)

    def long_outage(self, trader):
        self.crash_under_load(trader)
        for firm in self.stage.firms:
            firm.hang_up()
            if self.random.random() < 0.5:
                firm.reset()
        self.stage.clock.now += MAX_LATENCY + 100

    def stop(self, _):
        if self.hub.process is not None and self.hub.process.serving:
            self.audit.stopping()
            self.hub.process.stop()

    def outage(self, _):
        self.audit.note("the disk fails")
        self.hub.disk.failing = True
        self.audit.counts["outages"] += 1

    def mend(self, _):
        self.hub.disk.failing = False

    def probe(self, trader):
        isolation.probe(self.stage, trader)

    def _begin_routing_to(self, trader):
        self.stage.run_hub()
        trader.firm.read(100)
        self.stage.run_hub()
        for _ in range(self.random.randint(1, 3)):
            self.stage.send_to(trader)
        self.stage.deliver(100)
        for _ in range(self.random.randint(1, 4)):
            self.hub.turn()

    def _storm(self):
        random, stage = self.random, self.stage
        kinds = _WORK | _TRAFFIC | _SESSION_FAULTS | (_HUB_FAULTS if stage.plan.crashes else {})
        # Each firm has its own pace at everything, so some hardly read and some are often cut off.
        steps = [(getattr(self, kind), trader) for kind in kinds for trader in stage.traders]
        weights = [weight * random.choice((0.1, 1, 1, 2)) for weight in kinds.values() for _ in stage.traders]
        script = random.choices(steps, weights, k=random.randint(50, 250))
        script.insert(random.randrange(len(script)), (self.probe, random.choice(stage.traders)))
        stage.start()
        stage.run_hub()
        for firm in stage.firms:
            if random.random() < 0.85:
                self.hub.take_call(firm)
        stage.settle(stage.firms)
        for step, trader in script:
            step(trader)
            stage.check()
