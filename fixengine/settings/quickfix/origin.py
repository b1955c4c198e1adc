"""Which QuickFIX a file was written for. It does not say, so this is asked only where the engines differ."""

import os
from pathlib import Path

from fixengine.settings.quickfix.sections import Section

_ONLY_CPP = (
    "Log(on|out)(Time|Day)|SendNextExpectedMsgSeqNum|PreserveMessageFieldsOrder|HttpAcceptPort"
    "|(Server|Client)Certificate(Key)?File|CertificationAuthorities.*|SocketConnectSource.*"
)
_NEVER_CPP = "TimeZone|SSLEnable|SSLCertificate|MaxMessagesInResendRequest|SLF4JLog.*|Jdbc.*"
_ONLY_JAVA = (
    "SLF4JLog.*|Jdbc.*|FileInclude.*|FileLogHeartbeats|ScreenLogShowHeartBeats|LogonTag[0-9]*|AcceptorTemplate"
    "|Socket(TcpNoDelay|KeepAlive|AcceptAddress|Local.*)|EnabledProtocols|CipherSuites|ValidateUnorderedGroupFields"
    "|ValidateIncomingMessage|ValidateSequenceNumbers|(Reset|Disconnect)OnError"
)
_JAVA_BUILDS = ("pom.xml", "build.gradle", "build.gradle.kts", "build.sbt", "build.xml")
CLASSPATH_ROOTS = ("resources", "classes", "java")


def is_java(section: Section, cfg: Path) -> bool:
    """By its keys, or by the project that it lies in."""
    folders = cfg.absolute().parents
    if section.odd_case or section.matching(_ONLY_JAVA) or any(f.name in CLASSPATH_ROOTS for f in folders):
        return True
    return any(os.path.lexists(folder / name) for folder in (Path(), *folders) for name in _JAVA_BUILDS)


def rules_out_cpp(section: Section) -> bool:
    """C++ could not run it, or not as it was meant."""
    zoned = " " in (section.text("StartTime") or "")
    return section.odd_case or zoned or "ConnectionType" not in section or bool(section.matching(_NEVER_CPP))


def is_cpp(section: Section) -> bool:
    return not rules_out_cpp(section) and bool(section.matching(_ONLY_CPP))
