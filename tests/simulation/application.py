"""What runs on each engine. It uses only public names, and tells the audit all that it does and hears.

Every message has a name of its own in ClOrdID. Answers to "A7" are "re1:A7" and "re2:A7".
"""

import asyncio
from contextlib import suppress

from fixengine import Message
from fixengine.errors import NotLoggedOn
from fixengine.events import Disconnected, Expired, LogonRefused, NumbersReset, SetAside
from fixengine.store import StoreError
from tests.simulation.audit.frames import ORDER, REPORT

_KEYS = 6


class Trouble(Exception):
    """A handler's planned failure."""


class _Unheard:
    """Stands in for the audit once the process is dead."""

    def __getattr__(self, _):
        return self

    def __call__(self, *_, **__):
        return self


class Application:
    def __init__(self, process):
        engine, node = process.engine, process.node
        self.session = engine.sessions["peer"]
        self.calls = 0
        """Sends, posts and resets that have not returned."""
        self._process, self._random = process, process.random
        self._plan, self._audit, self._operator = node.plan, node.audit, node.operator
        self._version = self.session.settings.version
        for msg_type in (ORDER, REPORT):
            engine.on(msg_type, retry=msg_type in self._plan.retried)(self._handle)
        engine.on("j")(self._rejected)
        engine.on(Expired)(self._expired)
        engine.on(SetAside)(self._set_aside)
        engine.on(NumbersReset)(self._numbers_reset)
        engine.on(Disconnected)(self._closed)
        engine.on(LogonRefused)(self._closed)
        engine.prepare_logon(self._prepare_logon)
        if self._plan.withholding is not None:
            engine.before_resend(self._before_resend)

    def abandon(self):
        self._audit = self._operator = _Unheard()
        self._process.node.operator.process_ended(self)

    async def call(self, action):
        self.calls += 1
        with suppress(NotLoggedOn, StoreError):
            await action(self)
        self.calls -= 1

    async def send(self):
        message, session = self._new_message(), self.session
        earlier = self._audit.accepted.posts_so_far() if session.logged_on else ()
        await session.send(message)
        self._audit.accepted.sent(message, behind=earlier if session.logged_on else ())

    async def post(self):
        await self._post(message := self._new_message())
        if self._random.random() < 0.2:
            await self.session.flush()
            self._audit.accepted.flushed(message[11])

    async def post_with_key(self, key=None):
        message, key = self._new_message(), key or f"key{self._random.randrange(_KEYS)}"
        holders = self._audit.accepted.holders(key)
        if await self.session.post(message, key=key):
            self._audit.accepted.posted(message, key)
        else:
            self._audit.accepted.refused(key, holders)

    async def log_out(self):
        try:
            await self.session.logout()
        finally:
            await self.session.logon()

    async def reset(self):
        if self.session.logged_on:
            self._operator.begin_reset(self)
            confirmed = False
            try:
                await self.session.set_sequence(1, 1)
                confirmed = self.session.logged_on
            finally:
                self._operator.end_reset(self, confirmed=confirmed)

    async def _handle(self, session, message):
        name, random, plan = message[11], self._random, self._plan
        self._audit.received.entered(name, message.poss_dup, self._process.wall_ns())
        if self._process.alive and self._audit.received.is_poison(name):
            self._process.die()
        await self._dawdle()
        retries, answered = message.msg_type in plan.retried, not name.startswith("re")
        if answered and random.random() < 0.1:
            await self.post_with_key(f"for:{name}")
        # Before FIX 4.2 the reject would be a session Reject, which the audit takes for a protocol error.
        if random.random() < plan.failures and (retries or self._version >= "FIX.4.2"):
            if not retries:
                self._audit.received.ended(name, failed=True)
            raise Trouble
        count = random.choice((0, 1, 1, 2)) if answered else 0
        replies = [self._new_message(f"re{n + 1}:{name}") for n in range(count)]
        if count == 1 and random.random() < 0.3:
            await self._post(replies.pop())
        for reply in replies:
            self._audit.accepted.sent(reply)
        self._audit.received.ended(name)
        return replies[0] if len(replies) == 1 else replies or None

    async def _rejected(self, session, reject):
        self._audit.received.entered(name := f"no:{reject[379]}", reject.poss_dup, self._process.wall_ns())
        self._audit.received.ended(name)

    async def _expired(self, session, event):
        self._audit.accepted.heard_expired(event.message[11], event.key)
        await self._dawdle()
        self._audit.accepted.expired(event.message[11])

    async def _set_aside(self, session, event):
        await self._dawdle()
        self._audit.received.set_aside(_name_of(event.message), event.reason, self._process.wall_ns())

    async def _numbers_reset(self, session, event):
        self._audit.accepted.listed_unsent([_name_of(message) for message in event.unsent])
        if session.settings.reset_on_logout and not session.logged_on:
            self._operator.order_reset()

    async def _closed(self, session, event):
        if self._operator.crossed and event.reason.endswith(f" {session.settings.write_timeout:g} s"):
            self._audit.stalled()
        if "too low" in event.reason or "too high" in event.reason:
            self._audit.fell_out_of_step(event.reason)
            if session.settings.reset_on_logout:
                self._operator.order_reset()

    async def _prepare_logon(self, session, logon):
        wanted = self._operator.wants_reset() if session.settings.connect else self._plan.imposes_resets
        if wanted and not session.logged_on:
            logon[141] = "Y"

    async def _before_resend(self, session, message):
        await self._dawdle()
        if withheld := self._random.random() < self._plan.withholding:
            self._audit.numbers.withheld.add(_name_of(message))
        return not withheld

    async def _dawdle(self):
        if self._random.random() < self._plan.suspending:
            await (self._process.handler_gate.wait() if self._random.random() < 0.7 else asyncio.sleep(0))

    async def _post(self, message):
        await self.session.post(message)
        self._audit.accepted.posted(message, None)

    def _new_message(self, name=None):
        name = name or self._process.node.audit.new_name()
        if self._random.random() < 0.5:
            return Message(ORDER, {11: name, 55: "ZED", 54: "1"})
        fields = {37: "O", 11: name}
        if self._version >= "FIX.4.1":
            fields |= {41: "C", 39: "0"}
        if self._version >= "FIX.4.2":
            fields[434] = "1"
        return Message(REPORT, fields)


def _name_of(message):
    return f"no:{message[379]}" if message.msg_type == "j" else message[11]
