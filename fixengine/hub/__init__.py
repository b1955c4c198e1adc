"""Routing by DeliverToCompID. The hub wraps the sessions' handlers, and is unknown to the session layer.

- A message is posted to its destination in the turn of the loop in which it leaves its origin's inbox, so the
  two share a commit and a crash can neither lose nor double it. The same holds for a reject on its way back.
- Nothing here waits for a peer.
- A refusal's text goes to another firm: it speaks of CompIDs, never of our sessions or settings.
"""
