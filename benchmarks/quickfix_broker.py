"""broker.py, and a hub's routing, on QuickFIX's Python binding: python quickfix_broker.py SETTINGS."""

import signal
import sys
from itertools import count

import quickfix

ids = count(1)
snapshots = count(1)
turnover = 0.0


def send_report(session, cl_ord_id, symbol, side, quantity):
    number = next(ids)
    report = quickfix.Message()
    report.getHeader().setField(35, "8")
    tags = (37, 11, 17, 150, 39, 55, 54, 38, 151, 14)
    values = (f"O{number}", cl_ord_id, f"E{number}", "0", "0", symbol, side, quantity, quantity, "0")
    for field in zip(tags, values, strict=True):
        report.setField(*field)
    quickfix.Session.sendToTarget(report, session)


def route(message, origin):
    leg = quickfix.Message(message)
    header = leg.getHeader()
    firm = header.getField(128)
    header.removeField(128)
    header.setField(115, origin)
    quickfix.Session.sendToTarget(leg, quickfix.SessionID("FIXT.1.1", "BROKER", firm))


def ignore(self, *arguments):
    pass


class Application(quickfix.Application):
    onCreate = onLogon = onLogout = toAdmin = fromAdmin = toApp = ignore

    def fromApp(self, message, session):
        global turnover
        header = message.getHeader()
        if header.isSetField(128):
            route(message, header.getField(49))
            return
        if header.getField(35) == "D":
            send_report(session, *map(message.getField, (11, 55, 54, 38)))
            return
        level = quickfix.Group(268, 269)
        for position in range(message.groupCount(268)):
            message.getGroup(position + 1, level)
            turnover += float(level.getField(270)) * float(level.getField(271))
        if next(snapshots) % 100 == 0:
            send_report(session, "SYNC", message.getField(55), "1", "0")


application = Application()
settings = quickfix.SessionSettings(sys.argv[1])
stores = quickfix.FileStoreFactory(settings)
acceptor = quickfix.SocketAcceptor(application, stores, settings)
acceptor.start()
signal.pause()
