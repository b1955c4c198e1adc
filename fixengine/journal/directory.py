"""Says what a stored session is called, what it masks and how it is decoded."""

import asyncio
from collections.abc import Callable, Mapping
from typing import NamedTuple

from fixengine.codec.wire import SECRET_TAGS
from fixengine.dictionary import FIXT, VERSIONS, begin_string_of
from fixengine.dictionary.versions import ASSUMED, SP2
from fixengine.dictionary.with_packs import with_packs
from fixengine.journal.vocabulary import Vocabulary
from fixengine.settings import SessionSettings, Settings
from fixengine.store.values import Profile


class Described(NamedTuple):
    """A session, as a reader of its messages needs to know it."""

    identity: str
    name: str
    template: str | None
    """The name of the one that it was made from."""
    mask_tags: frozenset[int]
    """With the tags that are always secret."""
    vocabulary: Vocabulary


class Directory:
    """Settings have the first word, and the stored profile stands in for them. Both count for masking."""

    def __init__(self, settings: Settings | None, live: Callable[[], Mapping[str, SessionSettings]]) -> None:
        self.templates = settings.templates if settings else {}
        self._configured = settings.sessions if settings else {}
        self._live = live
        self._vocabularies: dict[object, Vocabulary] = {}

    def sessions(self) -> dict[str, tuple[str, SessionSettings]]:
        """The name and settings of each session that has settings, by identity."""
        named = [*self._configured.items(), *self._live().items()]
        return {settings.identity: (name, settings) for name, settings in named}

    def template_of(self, name: str) -> str | None:
        """The template whose sessions are named like this."""
        return max((each for each in self.templates if name.startswith(f"{each}:")), key=len, default=None)

    async def describe(self, stored: Mapping[int, tuple[str, Profile]]) -> dict[int, Described]:
        """By the store's id, from each session's identity and profile."""
        known = self.sessions()
        described = {}
        for session, (identity, profile) in stored.items():
            name, settings = known.get(identity, (profile.name or identity, None))
            template = self.template_of(name)
            if settings is None and template is not None:
                settings = self.templates[template]
            # A session that has no profile may have been made from any template.
            candidates = [settings] if settings else [] if profile.name else self.templates.values()
            masked = SECRET_TAGS.union(profile.mask_tags, *(each.mask_tags for each in candidates))
            vocabulary = await (self.vocabulary(settings) if settings else self._standard(identity, profile))
            described[session] = Described(identity, name, template, masked, vocabulary)
        return described

    async def vocabulary(self, settings: SessionSettings) -> Vocabulary:
        """That of a session or a template."""
        # Imported here: a search of a bare store would spend a tenth of its start-up loading the protocol.
        from fixengine.protocol.dictionaries import own_dictionaries

        basics = settings.begin_string, settings.version, settings.encoding
        key = *basics, settings.extension_packs, *settings.dictionaries.items()
        return await self._shared(key, lambda: Vocabulary(*basics, own_dictionaries(settings)))

    async def _standard(self, identity: str, profile: Profile) -> Vocabulary:
        begin_string = identity.partition(":")[0]
        version = next((each for each in (profile.version, begin_string) if each in VERSIONS), ASSUMED)
        basics = FIXT if begin_string == FIXT else begin_string_of(version), version, profile.encoding
        packs = profile.extension_packs
        return await self._shared(
            (*basics, packs), lambda: Vocabulary(*basics, {SP2: with_packs()} if packs else {})
        )

    async def _shared(self, key: object, make: Callable[[], Vocabulary]) -> Vocabulary:
        if key not in self._vocabularies:
            # Reading a dictionary would hold the loop for tens of milliseconds.
            self._vocabularies.setdefault(key, await asyncio.to_thread(make))
        return self._vocabularies[key]
