"""A session's record from its store, for the engine and for `fixengine store`."""

from fixengine.settings import SessionSettings
from fixengine.store import Profile, SessionRecord, Store


async def load_record(store: Store, name: str, settings: SessionSettings) -> SessionRecord:
    """QuickFIX's files are imported first: once the store has the session, they no longer would be."""
    if settings.import_quickfix is not None:
        from fixengine.store.quickfix import import_quickfix

        await import_quickfix(
            store,
            settings.identity,
            settings.import_quickfix,
            begin_string=settings.begin_string,
            sender=(settings.sender_comp_id, settings.sender_sub_id, settings.sender_location_id),
            target=(settings.target_comp_id, settings.target_sub_id, settings.target_location_id),
            qualifier=settings.qualifier,
        )
    profile = Profile(name, settings.version, settings.encoding, settings.mask_tags, settings.extension_packs)
    return await store.load(settings.identity, profile)
