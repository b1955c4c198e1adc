"""Checks a message against the conditional rules of its dictionaries."""

from fixengine.rules.evaluate import Violation, check

__all__ = ["Violation", "check"]
