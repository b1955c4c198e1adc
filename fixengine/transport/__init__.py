"""Sockets: listening, dialling, TLS, framing and pacing. Nothing here knows of a session."""
