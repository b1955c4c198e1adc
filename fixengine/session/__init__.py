"""One session on asyncio.

A message goes connection -> line -> link -> inbox -> dispatcher -> handler -> sender -> (outbox) -> ledger ->
commit -> line -> connection, in batches at every step. `Pipeline` builds these parts and connects them.
"""
