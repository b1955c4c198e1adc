"""Applies one query to a store's sessions: which it covers, and which of their entries it takes."""

import asyncio
from datetime import timedelta

from fixengine._spelling import did_you_mean
from fixengine.codec import conceal
from fixengine.codec.wire import SECRET_TAGS
from fixengine.journal.directory import Described, Directory
from fixengine.journal.entry import Entry
from fixengine.journal.errors import SearchError
from fixengine.journal.matcher import Matcher, Terms, check_names
from fixengine.journal.query import EPOCH, Query
from fixengine.journal.vocabulary import Vocabulary
from fixengine.store.reader import Reader
from fixengine.store.scan import Found, Snapshot
from fixengine.store.values import Kind, Profile

_SESSIONS_CHECKSUM = "SELECT count(*), sum(checksum) FROM journal_sessions WHERE journal = $journal"
_INWARD = frozenset({Kind.RECEIVED, Kind.DISCARDED})
_DISCARDED = frozenset({Kind.DISCARDED, Kind.UNSENT})


class Selection:
    """`update` must have seen a snapshot before its entries are judged."""

    def __init__(self, query: Query, directory: Directory) -> None:
        self.query = query
        self.sieve = query.sieve()
        """Passes all that the query takes, and little more."""
        self.sessions: dict[int, Described] = {}
        """All that the store has, by id."""
        self.matchers: dict[int, Matcher] = {}
        """For the sessions that the query's `session` covers."""
        self._directory = directory
        self._terms: dict[Vocabulary, Terms] = {}
        self._stored: dict[int, tuple[str, Profile]] = {}
        self._checksum: object = None
        self._checked = False

    async def update(self, reader: Reader, snapshot: Snapshot, *, tables: bool = True) -> None:
        """Learn of new sessions and changed profiles. The first call raises for a name that is unknown."""
        stored, checksum = dict(snapshot.introduced), self._checksum
        if (
            tables
            and (checksum := tuple((await reader.source.search(_SESSIONS_CHECKSUM))[0])) != self._checksum
        ):
            stored |= {session.id: (session.identity, session.profile) for session in await reader.sessions()}
        changed = {session: known for session, known in stored.items() if self._stored.get(session) != known}
        if changed or not self._checked:
            await self._learn(await self._directory.describe(changed))
            self._stored |= changed
        self._checksum = checksum

    def entry(self, found: Found) -> Entry | None:
        """What has passed the sieve, decoded, unless the query does not take it."""
        stored = found.entry
        if not self.matchers[stored.session].matches(stored.frame):
            return None
        session = self.sessions[stored.session]
        message = session.vocabulary.decode(stored.frame, stored.version)
        conceal(message, session.mask_tags - SECRET_TAGS)
        return Entry(
            stored.position,
            EPOCH + timedelta(0, 0, stored.time // 1000),
            session.name,
            "in" if stored.kind in _INWARD else "out",
            message,
            found.failure,
            stored.kind in _DISCARDED,
            stored,
            session,
        )

    async def _learn(self, sessions: dict[int, Described]) -> None:
        self.sessions |= sessions
        if not self._checked:
            self._check_session()
            await self._check_names()
            self._checked = True
        query = self.query
        for key, session in sessions.items():
            if query.session is None or query.session in (session.name, session.template, session.identity):
                self.matchers[key] = Matcher(query, await self._terms_of(session.vocabulary), session)
        possible = frozenset(key for key, matcher in self.matchers.items() if matcher.possible)
        self.sieve = self.sieve._replace(sessions=possible, any_of=self._type_needles())

    async def _terms_of(self, vocabulary: Vocabulary) -> Terms:
        if vocabulary not in self._terms:
            self._terms[vocabulary] = await asyncio.to_thread(Terms.of, self.query, vocabulary)
        return self._terms[vocabulary]

    def _type_needles(self) -> list[bytes]:
        """Each costs a pass over the bytes, so there are none if values already narrow the search."""
        msg_types = {each for terms in self._terms.values() for each in terms.msg_types or ()}
        useful = len(msg_types) <= 4 and not self.sieve.all_of
        return [b"35=%b\x01" % each for each in sorted(msg_types)] if useful else []

    def _check_session(self) -> None:
        wanted, directory = self.query.session, self._directory
        if wanted is None or directory.template_of(wanted):
            return
        known = {*directory.templates}
        known.update(
            text for identity, (name, _) in directory.sessions().items() for text in (identity, name)
        )
        known.update(text for session in self.sessions.values() for text in (session.identity, session.name))
        if wanted not in known:
            raise SearchError(f"no session is named {wanted!r}{did_you_mean(wanted, known)}")

    async def _check_names(self) -> None:
        if self.query.types or self.query.where:
            directory = self._directory
            settings = [*directory.templates.values(), *(each for _, each in directory.sessions().values())]
            vocabularies = {await directory.vocabulary(each) for each in settings}
            vocabularies.update(session.vocabulary for session in self.sessions.values())
            await asyncio.to_thread(check_names, self.query, vocabularies)
