"""The hub's machine, and the lines between it and the firms."""

from functools import partial

from tests.simulation.hub.application import Application
from tests.simulation.hub.firm import Line
from tests.simulation.network import Socket
from tests.simulation.node import Machine


class HubMachine(Machine):
    def __init__(self, plan, audit, clock, venue):
        super().__init__(plan, audit, clock, Application)
        self._venue = venue
        self.venue_answers = True

    @property
    def venue_needs_reset(self):
        return self._venue.period != self._period_of(self._venue)

    def turn(self):
        # Periods are told apart by when they began, and on a real clock no two begin at one instant.
        self.clock_error += 1e-6
        return super().turn()

    def dial(self, connections):
        if not self.venue_answers:
            return None
        self._venue.hang_up()
        self._venue.pick_up(line := self._lay(self._venue, partial(Socket, self.process, connections)))
        return line.socket

    def take_call(self, firm):
        """False if the firm has a line already, waits to be called, or finds nobody listening."""
        listener = self.process and self.process.listener
        if calls := bool(listener) and firm.line is None and "connect" not in firm.member.session:
            firm.call(self._lay(firm, listener.accept), self._period_of(firm))
        return calls

    def _lay(self, firm, new_socket):
        line = Line()
        line.socket = new_socket(firm.member.window, self.audit.new_tap(firm.member, line.periods.append))
        line.socket.peer = line
        return line

    def _period_of(self, firm):
        return self.audit.books.accounts[firm.member.name].period
