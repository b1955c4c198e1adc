"""The hub and its firms on one clock, and the ways of letting them run."""

from math import inf

from tests.simulation.hub.audit.audit import Audit
from tests.simulation.hub.machine import HubMachine
from tests.simulation.hub.plan import Plan
from tests.simulation.hub.trader import Trader
from tests.simulation.loop import Clock

_CALM_SECONDS = 120
_REST = 0.003
"""Timers as near as this are the hub's rests between slices of work, and not its timeouts."""


class Stage:
    def __init__(self, random, trace):
        self.random, self.plan, self.clock = random, Plan(random), Clock()
        self.audit = Audit(self.plan, self.clock, trace)
        self.traders = [Trader(each, self.plan, self.clock, random, self.audit) for each in self.plan.members]
        self.firms = [trader.firm for trader in self.traders]
        self.hub = HubMachine(self.plan, self.audit, self.clock, self.firms[0])

    @property
    def next_timer(self):
        return self.hub.process.loop.next_timer if self.hub.process else inf

    def start(self):
        return self.hub.start(self.random.getrandbits(32))

    def send_to(self, trader):
        """From any firm that has a route to it. Returns that firm's trader."""
        sender = self.random.choice([each for each in self.traders if trader.member in each.member.reaches])
        sender.send(trader.member.ids)
        return sender

    def deliver(self, count):
        """Let the hub read its sockets, and find room in them."""
        busy = False
        for socket in self.hub.process.sockets[:] if self.hub.process else ():
            busy |= socket.notice_room() | socket.deliver(count)
        return busy

    def open_disk_gate(self):
        return self.hub.process is not None and self.hub.process.disk_gate.open()

    def open_hook_gate(self, firm):
        return self.hub.process is not None and self.hub.process.application.gates[firm.member.name].open()

    def run_hub(self):
        """Until it has nothing to do but wait for a firm, a hook or a timer."""
        for _ in range(3000):
            if not (self.hub.turn() or self.open_disk_gate() or self.deliver(100)):
                self.check()
                return
        raise AssertionError("the hub never falls quiet")

    def settle(self, firms, *, rests=True):
        """Do all that takes no time. Other firms stand still, and so do the hooks of their sessions."""
        for _ in range(3000):
            self.run_hub()
            if not sum([firm.read(100) | self.open_hook_gate(firm) for firm in firms]):
                if not rests or self.next_timer > self.clock.now + _REST:
                    return
                self.clock.now = max(self.clock.now, self.next_timer)
        raise AssertionError("the firms and the hub never fall quiet")

    def pass_time(self, seconds, firms=()):
        until = self.clock.now + seconds
        while self.clock.now < until:
            self.settle(firms)
            self.clock.now = max(self.clock.now, min(self.next_timer, until))

    def calm(self, firms):
        """Mend the hub, and go on until these firms are logged on and nothing waits in either direction."""
        self.audit.note("calm for", *(firm.member.name for firm in firms))
        self.hub.disk.failing, self.hub.venue_answers = False, self.firms[0] in firms
        until, pinged = self.clock.now + _CALM_SECONDS, False
        while self.clock.now < until:
            self.settle(firms)
            if self.start():
                continue
            if sum([self.hub.take_call(firm) for firm in firms]):
                self.settle(firms)
            behind = [firm.member.name for firm in firms if not self._in_step(firm)]
            if pinged and not behind:
                self.hub.venue_answers = True
                return
            if not behind:
                # The store may look right while the hub still waits to learn that a commit succeeded.
                pinged = True
                for firm in firms:
                    firm.ping()
            elif self.hub.process is not None:
                self.clock.now = max(self.clock.now, self.next_timer)
        raise AssertionError(f"{', '.join(behind)} never got back in step with the hub")

    def check(self):
        if self.audit.findings:
            raise AssertionError("; ".join(self.audit.findings[:5]))

    def _in_step(self, firm):
        name, process = firm.member.name, self.hub.process
        if not (process and process.serving and firm.logged_on) or name in process.application.resetting:
            return False
        account = self.audit.books.accounts[name]
        waiting = account.unhandled or account.marks.outbox.length or account.marks.notices.length
        stored = account.period, account.next_in, account.next_out
        return not (waiting or firm.pinged) and stored == (firm.period, firm.next_out, firm.next_in)
