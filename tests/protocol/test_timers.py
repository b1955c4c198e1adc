"""Timer rules, on a virtual clock and without sockets."""

from datetime import UTC, datetime
from math import inf

import pytest

from fixengine.codec import Message, peek
from fixengine.protocol import Ledger, Link, Phase
from fixengine.protocol.dialect import Dialect
from fixengine.settings import SessionSettings
from fixengine.store import SessionRecord
from fixengine.store.values import Positions
from fixengine.system.instant import Instant
from fixengine.testing import Counterparty
from tests.support import order, order_text

START = datetime(2027, 1, 4, 14, 30, tzinfo=UTC)


class Bench:
    """A link whose handlers run only on `handle`."""

    def __init__(self, role, **keys):
        self.initiates = role == "initiator"
        keys = {"connect" if self.initiates else "listen": "127.0.0.1:1", "version": "FIX.4.4", **keys}
        settings = SessionSettings(sender_comp_id="ENGINE", target_comp_id="PEER", **keys)
        dialect = Dialect(settings)
        self.time = 0.0
        self.ledger = Ledger(settings, dialect.encoder, SessionRecord(1, 1, START), Positions())
        self.link = Link(self.ledger, dialect.decoder(), dialect.own_logon, self.now)
        self.peer = Counterparty(settings.version)

    @property
    def now(self):
        return Instant(self.time, int(START.timestamp()) * 10**9 + round(self.time * 1e9))

    def frame(self, text, sent=None):
        sent = datetime.fromtimestamp(START.timestamp() + (self.time if sent is None else sent), UTC)
        return self.peer.frame(f"{text}|52={sent:%Y%m%d-%H:%M:%S}")

    def send_logon(self):
        self.link.handshake.send(self.link.handshake.compose(self.now), self.now)
        return self.link.take(self.time)[0]

    def logon(self):
        text = f"35=A|98=0|108={self.ledger.settings.heartbeat}"
        if self.initiates:
            self.link.handshake.initiate(self.now)
            self.send_logon()
            self.receive(text)
        else:
            self.link.handshake.answer(self.link.decoder.decode(self.frame(text)), self.now)
            self.send_logon()
        self.handle()
        return self

    def receive(self, text, sent=None):
        self.link.receive([self.frame(text, sent)], self.now)
        self.link.advance(self.now)
        return "".join(peek(frame, 35)[0] for frame in self.link.take(self.time))

    def handle(self):
        while self.ledger.inbox.items:
            self.ledger.inbox.pop()

    def run_until(self, end):
        """What the link does when woken at each of its deadlines: (time, MsgType or "close")."""
        done = []
        while (due := max(self.link.deadline, self.time)) <= end:
            self.time = due
            self.link.advance(self.now)
            done += [(round(due, 3), peek(frame, 35)[0]) for frame in self.link.take(due)]
            if self.link.state.phase is Phase.CLOSED:
                return [*done, (round(due, 3), "close")]
        self.time = end
        return done


def test_a_silent_peer_is_tested_and_then_given_up(role):
    assert Bench(role).logon().run_until(999) == [(30, "0"), (36, "1"), (72, "close")]


def test_zero_turns_the_timers_off(role):
    bench = Bench(role, heartbeat=0).logon()
    assert bench.link.deadline == inf
    assert bench.receive("35=1|112=A") == "0"


def test_any_message_answers_a_test_request(role):
    bench = Bench(role, heartbeat=2).logon()
    assert bench.run_until(3) == [(2, "0"), (2.4, "1")]
    for second in range(4, 20):
        bench.receive(order_text())
        assert {kind for _, kind in bench.run_until(second)} <= {"0"}


def test_garbage_is_no_sign_of_life(role):
    bench = Bench(role).logon()
    bench.run_until(40)
    bench.link.receive([b"8=FIX.4.4\x01nonsense"], bench.now)
    assert bench.run_until(999) == [(72, "close")]


def test_our_own_traffic_stands_in_for_heartbeats(role):
    bench = Bench(role).logon()
    bench.run_until(20)
    bench.link.writer.send(bench.ledger.encoder.draft(order()), bench.now.wall_ns)
    bench.receive("35=0")
    assert bench.run_until(55) == [(50, "0")]


def test_an_unanswered_logon_times_out():
    bench = Bench("initiator", logon_timeout=7)
    bench.link.handshake.initiate(bench.now)
    bench.send_logon()
    assert bench.run_until(999) == [(7, "close")]


def test_an_unconfirmed_logout_times_out(role):
    bench = Bench(role, logout_timeout=5).logon()
    bench.link.logout.leave(None, bench.now)
    assert bench.run_until(999) == [(0, "5"), (5, "close")]


def test_a_stuck_handler_delays_a_logout_only_so_long_and_no_heartbeat(role):
    bench = Bench(role, heartbeat=4, handler_timeout=10).logon()
    bench.receive(order_text())
    bench.receive("35=5")
    assert bench.run_until(999) == [(4, "0"), (8, "0"), (10, "5"), (10, "close")]


def test_a_session_message_waits_for_busy_handlers_only_until_a_heartbeat_is_due(role):
    bench = Bench(role, heartbeat=4).logon()
    bench.receive(order_text())
    bench.link.receive([bench.frame("35=1|112=A")], bench.now)
    for bench.time, answers in ((0, []), (3.9, []), (4, ["A"])):
        assert bench.link.advance(bench.now, handlers_due=True) == (not answers)
        assert [peek(frame, 112)[0] for frame in bench.link.take(bench.time)] == answers


def test_heartbeats_go_on_while_our_reset_waits_for_handlers(role):
    bench = Bench(role, heartbeat=4).logon()
    bench.link.handshake.initiate(bench.now, reset=True)
    assert bench.run_until(9) == [(4, "0"), (8, "0")]


def test_our_reset_goes_ahead_if_its_test_request_is_ignored(role):
    bench = Bench(role, heartbeat=0, logon_timeout=10).logon()
    bench.link.reset_check.begin()
    bench.link.advance(bench.now)
    bench.run_until(9)
    assert bench.link.state.phase is Phase.RESET_CHECK
    bench.run_until(11)
    assert bench.link.state.phase is not Phase.RESET_CHECK and bench.link.state.logged_on


def test_a_resend_request_is_made_three_times_from_its_last_progress(role):
    bench = Bench(role, heartbeat=0, resend_timeout=60).logon()
    assert bench.receive("35=0|34=9") == "2"
    assert bench.run_until(50) == [(20, "2"), (40, "2")]
    bench.receive("35=4|34=2|43=Y|123=Y|36=4")
    assert bench.run_until(100) == [(70, "2"), (90, "2")]
    bench.receive("35=0|34=10")
    bench.handle()
    assert bench.run_until(999) == [(110, "5"), (110, "close")]
    assert "still expecting 4 but received 10" in bench.link.logout.reason


def test_half_an_answer_and_then_live_messages_bring_one_early_repeat(role):
    bench = Bench(role, heartbeat=0, resend_timeout=60).logon()
    assert bench.receive("35=0|34=9") == "2"
    bench.receive("35=0|34=10")
    assert bench.run_until(5) == []
    bench.receive("35=4|34=2|43=Y|123=Y|36=4")
    bench.receive("35=0|34=11")
    assert bench.run_until(7) == [(6, "2")]
    bench.receive("35=0|34=12")
    bench.handle()
    assert bench.run_until(999) == [(26, "2"), (46, "2"), (66, "5"), (66, "close")]


@pytest.mark.parametrize(
    ("end", "answered", "first_repeat"), [(0, False, 1), (1, False, 20), (0, True, 20.5)]
)
def test_a_request_that_our_gap_fill_wipes_out_is_repeated_early_unless_it_is_answered(
    role, end, answered, first_repeat
):
    bench = Bench(role, heartbeat=0, resend_timeout=60).logon()
    assert bench.receive("35=0|34=9") == "2"
    bench.handle()
    bench.receive(f"35=2|34=10|7=1|16={end}")
    bench.link.writer.end_replay(bench.now)
    bench.link.take(0)
    bench.run_until(0.5)
    if answered:
        bench.receive("35=4|34=2|43=Y|123=Y|36=4")
    assert bench.run_until(21)[0] == (first_repeat, "2")


def test_a_resetting_logon_long_after_the_last_is_no_echo(role):
    bench = Bench(role, heartbeat=0).logon()
    for time, expected in ((1, Phase.RESET_DUE), (1.5, Phase.ACTIVE), (3, Phase.RESET_DUE)):
        bench.run_until(time)
        bench.receive(f"35=A|34=1|98=0|108=0|141=Y|553={time}")
        assert bench.link.state.phase is expected
        if expected is Phase.RESET_DUE:
            bench.ledger.reset(bench.now, ())
            bench.link.handshake.reset_done(bench.now)
            bench.send_logon()
            bench.handle()


def test_a_pause_of_ours_is_not_blamed_on_the_peer_nor_excuses_it_for_ever(role):
    bench = Bench(role, max_latency=10).logon()
    bench.link.pause_reading(bench.now)
    assert bench.run_until(100) == [(30, "0"), (60, "0"), (90, "0")]
    bench.link.resume_reading(bench.now)
    bench.receive(order_text(), sent=1)
    bench.receive(order_text())
    assert bench.link.state.phase is Phase.ACTIVE
    bench.receive(order_text(), sent=50)
    assert "SendingTime" in bench.link.logout.reason


def test_a_long_run_of_withheld_messages_is_gap_filled_in_time_for_a_heartbeat(role):
    bench = Bench(role).logon()
    bench.ledger.skip_to(1000, bench.now)
    bench.receive("35=2|7=1|16=0")
    bench.link.writer.pass_over(500)
    assert bench.run_until(999) == [(30, "4")]


def test_frames_numbered_during_a_commit_wait_for_the_next(role):
    bench = Bench(role).logon()
    committing = bench.link.take(0)
    bench.link.writer.send_admin(Message("0"), bench.now)
    assert (committing, len(bench.link.take(0))) == ([], 1)


@pytest.mark.parametrize(("digits", "fraction"), [(0, ""), (3, ".000"), (6, ".000004"), (9, ".000004200")])
def test_sending_time_has_the_configured_precision(digits, fraction):
    bench = Bench("initiator", timestamp_precision=digits)
    bench.time = 4200e-9
    bench.link.handshake.initiate(bench.now)
    assert peek(bench.send_logon(), 52) == (f"20270104-14:30:00{fraction}",)
