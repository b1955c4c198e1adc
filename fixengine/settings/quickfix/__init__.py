"""Reads a .cfg as written for QuickFIX C++, Python, Java, .NET or Go."""

from fixengine.settings.quickfix.document import translate

__all__ = ["translate"]
