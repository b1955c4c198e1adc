"""Takes over a session from the file store of QuickFIX (C++ or Python), QuickFIX/J or QuickFIX/Go."""

from collections.abc import Iterator
from pathlib import Path

from fixengine.store.errors import StoreError
from fixengine.store.quickfix.files import Damage, FileStore, Party
from fixengine.store.reader import READ_SIZE
from fixengine.store.store import Store
from fixengine.store.values import Batch, Profile


async def import_quickfix(
    store: Store,
    identity: str,
    folder: str | Path,
    *,
    begin_string: str,
    sender: Party,
    target: Party,
    qualifier: str | None = None,
) -> bool:
    """Copy a session's numbers, period and messages from `folder` in one transaction, and say if it did.

    It does not if the store has the session already or the folder has no files for it. `sender` and `target`
    are each a CompID, SubID and LocationID. The files are only read.
    """
    try:
        files = FileStore.find(Path(folder), begin_string, sender, target, qualifier)
    except OSError as error:
        raise StoreError(f"cannot look for a QuickFIX store in {folder}: {error}") from error
    return files is not None and await store.create(identity, Profile(), _batches(identity, files))


def _batches(identity: str, files: FileStore) -> Iterator[Batch]:
    from fixengine.store.quickfix.messages import current_messages

    try:
        counters = files.counters()
        next_in, next_out = counters.next_in or 1, counters.next_out or 1
        yield Batch(identity, next_in, 1, starts_period=files.started())
        run: list[bytes] = []
        size = following = 0
        for seq_num, frame in current_messages(files, counters):
            if run and (seq_num != following or size >= READ_SIZE):
                yield Batch(identity, next_in, following, messages=run)
                run, size = [], 0
            run.append(frame)
            size += len(frame)
            following = seq_num + 1
        if run:
            yield Batch(identity, next_in, following, messages=run)
        yield Batch(identity, next_in, next_out)
    except (Damage, OSError) as error:
        state = "is damaged" if isinstance(error, Damage) else "cannot be read"
        raise StoreError(
            f"the QuickFIX store {files.path('.*')} {state}: {error}. Nothing was imported: "
            "repair it, or move it away and give the numbers with `fixengine store set`"
        ) from error
