"""The invariants, judged from outside: by what is committed, written, handled, announced and read back."""
