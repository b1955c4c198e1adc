"""The parts of `fixengine send`: from typed text to messages, and from the Logon to the Logout."""
