"""What becomes of each message that one side's application sends, posts or returns."""

from itertools import combinations
from typing import NamedTuple

from fixengine.store.values import Queue
from tests.simulation.audit.facts import Facts
from tests.simulation.audit.frames import REPORT, name_of


class Post(NamedTuple):
    report: bool
    key: str | None


class Accepted:
    def __init__(self, settings, numbers, require, counts):
        self._settings, self._numbers, self._require, self._counts = settings, numbers, require, counts
        self._sent, self._posts, self._expired = self.facts = Facts(), Facts(), Facts()
        self._heard_expired, self._listed = set(), set()
        self._in_doubt = set()
        """Messages of which, after a crash, nobody can know whether they were written."""
        self._older, self._doomed = [], {}
        """Perishable posts from before the last start, and the period beyond which none may be written."""
        self._queued, self._notices = {}, set()
        self._unsent = ()

    def sent(self, message, behind=()):
        """`behind`: the posts that it must not overtake."""
        self._accept(self._sent, message[11], behind)

    def posted(self, message, key):
        self._accept(self._posts, message[11], Post(message.msg_type == REPORT, key))
        self._counts["posts"] += 1

    def posts_so_far(self):
        return list(self._posts.all)

    def flushed(self, name):
        self._require(name in self._posts.lasting, f"flush returned before {name} was stored")

    def holders(self, key):
        posts = self._posts.all.items()
        return [name for name, post in posts if post.key == key and name not in self._heard_expired]

    def refused(self, key, earlier_holders):
        self._require(earlier_holders or self.holders(key), f"refused {key}, which was free")
        self._counts["keys refused"] += 1

    def heard_expired(self, name, key):
        post = self._posts.all.get(name)
        self._heard_expired.add(name)
        # Or a crash would undo it, and the post would leave beside the one that replaces it.
        self._require(name in self._notices, f"announced the expiry of {name} before storing it")
        if self._require(
            post and post.key == key, f"announced the expiry of {name}, which was not posted so"
        ):
            self._require(not post.report or name in self._numbers.withheld, f"let the report {name} expire")

    def expired(self, name):
        self._require(name not in self._expired.all, f"announced the expiry of {name} twice")
        self._expired.add(name)
        self._counts["expiries"] += 1

    def listed_unsent(self, names):
        for name in names:
            self._require(name not in self._listed, f"listed {name} as unsent twice")
            self._require(name not in self._posts.all, f"listed the post {name} as unsent")
            period = self._numbers.stored.get(name, [(None, 0)])[0][0]
            self._require(
                period != self._numbers.period.index, f"listed {name} as unsent before storing that"
            )
            self._listed.add(name)
            self._counts["unsent"] += 1

    def committed(self, batch):
        self._unsent = batch.marks.unsent
        for name in self._older if batch.starts_period else ():
            self._doomed.setdefault(name, self._numbers.period.index - 1)
        for place, item in (batch.changes.queued if batch.changes else {}).items():
            self._queued[place] = item and not item.reason and name_of(item.frame)
            if place[0] == Queue.NOTICES:
                self._notices.add(self._queued[place])
        for name in filter(None, map(name_of, batch.messages)):
            if name not in self._posts.lasting:
                self._require(len(self._numbers.stored[name]) == 1, f"numbered {name} twice")
                known = name in self._sent.lasting or name.startswith("no:")
                self._require(known, f"stored {name} apart from its cause")

    def process_ended(self, *, cleanly):
        # One that is posted while a reset is under way belongs to the new period. These cannot have been.
        self._older = [name for name, post in self._posts.lasting.items() if not post.report]
        # NumbersReset is not stored, so even a clean stop may lose the list of these.
        self._in_doubt.update(self._sent.lasting)
        if not cleanly:
            queued = set(self._queued.values())
            self._in_doubt.update(n for n in self._posts.lasting if n not in queued and self._may_be_out(n))

    def finish(self):
        written = self._numbers.written
        for name in self._listed:
            self._require(name not in written, f"listed {name} as unsent, and wrote it")
        for name in self._heard_expired:
            self._require(name not in written, f"let {name} expire, and wrote it")
        for name, last in self._doomed.items():
            self._require(written.get(name, (last,))[0] <= last, f"let the order {name} outlast its period")
        for name in self._posts.all:
            settled = name in written or name in self._expired.all or name in self._in_doubt
            self._require(
                settled or self._is_never_asked_for(name), f"neither wrote the post {name} nor let it expire"
            )
        if self._settings.store_messages:
            self._check_sent()
        for earlier, later in combinations([name for name in self._posts.all if name in written], 2):
            # One that was carried over a reset had its number first, and left a gap ahead of the later one.
            period, places = written[later][0], self._numbers.stored.get(earlier, ())
            place = next((place for place in places if place[0] == period), written[earlier])
            self._require(place < written[later], "wrote its posts out of order")
        holders = {}
        for name, post in self._posts.all.items():
            if post.key is not None and (before := holders.get(post.key)):
                self._require(before in self._expired.all, f"admitted {before} and {name} with one key")
            holders[post.key] = name

    def _accept(self, facts, name, value):
        self._require(name not in self._sent.all and name not in self._posts.all, f"answered twice: {name}")
        facts.add(name, value)

    def _may_be_out(self, name):
        if not self._settings.store_messages:
            return True
        period, seq_num = self._numbers.stored.get(name, [(None, 0)])[-1]
        return period == self._numbers.period.index and not any(seq_num in each for each in self._unsent)

    def _is_never_asked_for(self, name):
        """Both sides skip gaps, so one that has its number and misses the socket stays in the store."""
        return self._settings.on_gap == "skip" and name in self._numbers.stored

    def _check_sent(self):
        numbers = self._numbers
        accounted = {*numbers.written, *numbers.withheld, *numbers.gap_filled, *self._listed}
        for name, behind in self._sent.all.items():
            # A reset takes replies out of the outbox without a number.
            lost_in_a_restart = name in self._in_doubt and numbers.period.index
            # A gap fill for it may have been made, and lost with the line.
            given_up = self._settings.resend_limit and name in numbers.stored
            given_up = given_up or self._is_never_asked_for(name)
            self._require(name in accounted or lost_in_a_restart or given_up, f"{name} never left")
            for post in behind:
                if post in numbers.stored and name in numbers.stored:
                    self._require(
                        numbers.stored[post][0] < numbers.stored[name][0], f"{name} overtook {post}"
                    )
