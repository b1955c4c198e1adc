"""Mends a reset that was cut short: one inside the session, or one for a Logout that only one side saw.

One side may then have new numbers and the other old ones, which FIX cannot always detect. So the initiator's
Logons ask for a reset until one is answered.
"""


class Operator:
    def __init__(self):
        self.crossed = False
        """Whether both sides have ever asked for a reset at once."""
        self._askers = []
        self._owed = False

    def begin_reset(self, asker):
        self._askers.append(asker)
        self.crossed |= len(set(self._askers)) > 1

    def end_reset(self, asker, *, confirmed):
        self._askers.remove(asker)
        self._owed |= not confirmed

    def process_ended(self, asker):
        while asker in self._askers:
            self.end_reset(asker, confirmed=False)

    def order_reset(self):
        self._owed = True

    def wants_reset(self):
        return self._owed or bool(self._askers)

    def reset_at_logon(self):
        self._owed = False
