"""Ways to break the engine in a process that is to be killed, to show that the judges notice."""

from fixengine.protocol import dialect
from fixengine.protocol.arrivals import Arrivals
from fixengine.protocol.deaths import Deaths
from fixengine.protocol.inbound import Inbound, for_application
from fixengine.protocol.outbox import Outbox
from fixengine.session.storage import Storage
from fixengine.store.values import Extent


def forget_keys():
    async def has_key(self, key):
        return False

    Storage.has_key = has_key


def forget_the_outbox():
    start = Outbox.__init__

    def start_empty(self, sheet, changes):
        stop = sheet.marks.outbox.stop
        sheet.set(outbox=Extent(stop, stop, 0, 0))
        start(self, sheet, changes)

    Outbox.__init__ = start_empty


def forget_one_unhandled():
    start = Inbound.__init__

    def start_without_the_last(self, settings, next_in, sheet, positions, kept, *rest):
        # The journal has session messages too, whose loss would not show.
        start(self, settings, next_in, sheet, positions, list(filter(for_application, kept))[:-1], *rest)

    Inbound.__init__ = start_without_the_last


def recover_backwards():
    start = Inbound.__init__

    def start_reversed(self, settings, next_in, sheet, positions, kept, *rest):
        start(self, settings, next_in, sheet, positions, list(kept)[::-1], *rest)

    Inbound.__init__ = start_reversed


def recover_as_new():
    dialect.as_resent = lambda frame, sending_time: frame


def journal_no_fills():
    start = Arrivals.__init__

    def start_skipping(self, settings, positions):
        start(self, settings.model_copy(update={"journal_skip": ("8",)}), positions)

    Arrivals.__init__ = start_skipping


def blame_too_soon():
    count = Deaths.count
    Deaths.count = lambda self, seq_num: 3 * count(self, seq_num)
