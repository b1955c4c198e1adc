"""Format 1, which is only ever read, and only to migrate it."""
