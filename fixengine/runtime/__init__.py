"""The asyncio side: sockets, timers, handlers and commits around the protocol.

A message goes connection -> driver -> link -> inbox -> dispatcher -> handler -> sender -> ledger ->
committer -> store -> connection, in batches at every step.
"""
