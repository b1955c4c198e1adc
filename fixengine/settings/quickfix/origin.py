"""Which QuickFIX a file was written for. It does not say, so this is asked only where the engines differ."""

import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

CPP, JAVA, DOTNET, GO = "QuickFIX C++", "QuickFIX/J", "QuickFIX/n", "QuickFIX/Go"

ONLY_CPP = (
    "Log(on|out)(Time|Day)|SendNextExpectedMsgSeqNum|PreserveMessageFieldsOrder|HttpAcceptPort"
    "|(Server|Client)Certificate(Key)?File|CertificationAuthorities.*|SocketConnectSource.*"
)
# Go's keys for PEM files are no sign: users of the other engines are told to write them too.
_SIGNS = {
    CPP: ONLY_CPP,
    JAVA: "SLF4JLog.*|Jdbc.*|FileInclude.*|FileLogHeartbeats|ScreenLogShowHeartBeats|LogonTag[0-9]*"
    "|AcceptorTemplate|Socket(TcpNoDelay|KeepAlive|AcceptAddress|Local.*)|EnabledProtocols|CipherSuites"
    "|ValidateUnorderedGroupFields|ValidateIncomingMessage|ValidateSequenceNumbers|(Reset|Disconnect)OnError",
    DOTNET: "SSLEnable|SSLCertificate|MaxMessagesInResendRequest|DebugLogFilePath|SocketIgnoreProxy"
    "|IgnorePossDupResendRequests|SendLogoutBeforeDisconnectFromTimeout",
    GO: "DynamicSessions|ResetSeqTime|InChanCapacity|SocketMinimumTLSVersion|(SQL|Mongo)(Store|Log).*",
}
_JAVA_BUILDS = ("pom.xml", "build.gradle", "build.gradle.kts", "build.sbt", "build.xml")
CLASSPATH_ROOTS = ("resources", "classes", "java")


class Origin(NamedTuple):
    by_keys: frozenset[str]
    """The engines that alone read some key of the file. Copying from other files can make them several."""
    odd_case: bool
    """It has [default] or [session] in other than capitals, as Java's do and C++'s cannot."""
    in_java_project: bool

    @property
    def may_be_java(self) -> bool:
        return self.odd_case or self.in_java_project or JAVA in self.by_keys

    @property
    def follows_java(self) -> bool:
        """Whether its sections are read by Java's rules."""
        return self.odd_case or (self.may_be_java and self.by_keys <= {JAVA})

    def rules_out(self, engine: str) -> bool:
        """Whether it is evidently for another engine than this."""
        # Java's keys are the ones that get copied into other engines' files, so they prove little.
        suspected = self.odd_case or self.in_java_project if engine == JAVA else engine in self.by_keys
        return bool(self.by_keys - {engine}) and not suspected


def guess(keys: Collection[str], cfg: Path, *, odd_case: bool) -> Origin:
    engines = frozenset(
        engine
        for engine, signs in _SIGNS.items()
        if any(map(re.compile(signs, re.IGNORECASE).fullmatch, keys))
    )
    folders = cfg.absolute().parents
    in_java_project = any(folder.name in CLASSPATH_ROOTS for folder in folders) or any(
        os.path.lexists(folder / name) for folder in (Path(), *folders) for name in _JAVA_BUILDS
    )
    return Origin(engines, odd_case, in_java_project)
