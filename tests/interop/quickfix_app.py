"""Real QuickFIX, steered by JSON lines on stdin and reporting on stdout: quickfix_app.py SETTINGS ROLE."""

import json
import sys
from pathlib import Path

import quickfix as fix

sessions = {}


def report(event, session=None, message=None):
    name = session and session.toString()
    sys.stdout.write(json.dumps([event, name, message and message.toString()]) + "\n")
    sys.stdout.flush()


class Application(fix.Application):
    def onCreate(self, session):
        sessions[session.toString()] = fix.SessionID()
        sessions[session.toString()].fromString(session.toString())

    def onLogon(self, session):
        report("logon", session)

    def onLogout(self, session):
        report("logout", session)

    def toAdmin(self, message, session):
        report("out", session, message)

    def toApp(self, message, session): ...

    def fromAdmin(self, message, session):
        report("admin", session, message)

    def fromApp(self, message, session):
        report("app", session, message)


def dictionary(version):
    return fix.DataDictionary(str(Path(sys.argv[1]).with_name(f"{version}.xml")))


def send(session, text, transport, version):
    message = fix.Message(text, dictionary(transport), dictionary(version), False)
    assert fix.Session.sendToTarget(message, session)


def skip(session, count):
    """As if so many messages had been lost on the way out."""
    state = fix.Session.lookupSession(session)
    state.setNextSenderMsgSeqNum(state.getExpectedSenderNum() + count)


def expect(session, seq_num):
    """As if the messages from this one on had been lost on the way in."""
    fix.Session.lookupSession(session).setNextTargetMsgSeqNum(seq_num)


def logout(session):
    fix.Session.lookupSession(session).logout("closing time")


def logon(session):
    fix.Session.lookupSession(session).logon()


def main():
    settings = fix.SessionSettings(sys.argv[1])
    application, store = Application(), fix.FileStoreFactory(settings)
    # The plain SocketInitiator of this release never reconnects after a Logout (quickfix/quickfix#741).
    role = fix.SocketAcceptor if sys.argv[2] == "acceptor" else fix.ThreadedSocketInitiator
    engine = role(application, store, settings)
    engine.start()
    report("done")
    for line in sys.stdin:
        command, name, *arguments = json.loads(line)
        {f.__name__: f for f in (send, skip, expect, logout, logon)}[command](sessions[name], *arguments)
        report("done")
    engine.stop()


if __name__ == "__main__":
    main()
