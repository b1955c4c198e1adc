"""What becomes of each QuickFIX key: it is mapped, refused, or ignored with a warning.

A key is refused if ignoring it would change what the counterparty sees, or what is safe.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from fixengine.settings.base import did_you_mean
from fixengine.settings.quickfix.sections import Section

MAPPED = """
    BeginString SenderCompID SenderSubID SenderLocationID TargetCompID TargetSubID TargetLocationID
    SessionQualifier DefaultApplVerID ConnectionType AcceptorTemplate DynamicSessions
    UseDataDictionary DataDictionary TransportDataDictionary AppDataDictionary
    UseLocalTime TimeZone StartTime EndTime StartDay EndDay Weekdays NonStopSession ResetSeqTime
    LogonTime LogoutTime LogonDay LogoutDay
    HeartBtInt LogonTimeout LogoutTimeout ReconnectInterval ResetOnLogon ResetOnLogout ResetOnDisconnect
    SendNextExpectedMsgSeqNum EnableNextExpectedMsgSeqNum EnableLastMsgSeqNumProcessed ResendRequestChunkSize
    PersistMessages MillisecondsInTimeStamp TimestampPrecision LogonTag CheckCompID CheckLatency MaxLatency
    ValidateLengthAndChecksum ValidateChecksum ValidateFieldsOutOfOrder ValidateFieldsHaveValues
    ValidateUserDefinedFields AllowUnknownMsgFields AllowUnknownEnumValues ValidateUnorderedGroupFields
    FirstFieldInGroupIsDelimiter ValidateIncomingMessage RejectInvalidMessage RequiresOrigSendingTime
    SocketAcceptPort SocketAcceptHost SocketAcceptAddress AllowedRemoteAddresses SocketConnectHost
    SocketConnectPort SocketConnectSourceHost SocketConnectSourcePort SocketLocalHost SocketLocalPort
    FileStorePath FileStoreSync FileLogPath
    SocketUseSSL ServerCertificateFile ServerCertificateKeyFile ClientCertificateFile ClientCertificateKeyFile
    SocketCertificateFile SocketPrivateKeyFile CertificationAuthoritiesFile CertificationAuthoritiesDirectory
    SocketCAFile CertificateVerifyLevel NeedClientAuth SocketInsecureSkipVerify SocketServerName SNIHostName
    SSLProtocol EnabledProtocols SocketMinimumTLSVersion SSLCipherSuite
""".split()  # noqa: SIM905


class Rule(NamedTuple):
    keys: str
    reason: str
    harmless: str | None = None
    """The value that asks for what the engine does anyway."""


def _each(prefixes: str, suffixes: str) -> str:
    return " ".join(prefix + suffix for prefix in prefixes.split() for suffix in suffixes.split())


_SERVER = "Database User Password Host Port UseConnectionPool"
_TABLES = "IncomingTable OutgoingTable EventTable"
_SQL = "Driver DataSourceName ConnMaxLifetime"

REFUSED = (
    Rule(
        " ".join(
            (
                _each("MySQLStore PostgreSQLStore", _SERVER),
                _each("OdbcStore", "User Password ConnectionString"),
                _each("Jdbc", "Driver URL User Password DataSourceName"),
                _each("SQLStore", _SQL),
                _each("JdbcStore SQLStore", "MessagesTableName SessionsTableName"),
                _each("MongoStore", "Connection Database ReplicaSet"),
            )
        ),
        "numbers in a QuickFIX database are not imported, so sessions would start again at 1; "
        "use FileStorePath instead and set the numbers with `fixengine store`",
    ),
    Rule(
        _each("Proxy", "Type Version Host Port User Password Domain Workstation"),
        "no proxy is used; connect to a local tunnel instead, and set SocketServerName for TLS",
    ),
    Rule("UseTCPProxy", "the PROXY protocol is not read", "N"),
    Rule("CertificateRevocationListFile CertificateRevocationListDirectory", "revocation is not checked"),
    Rule(
        _each("SocketKeyStore SocketTrustStore", "Password") + " SocketKeyStore SocketTrustStore",
        "Java key stores are not read; export them as PEM and set SocketCertificateFile, "
        "SocketPrivateKeyFile and SocketCAFile",
    ),
    Rule("SocketPrivateKeyBytes SocketCertificateBytes SocketCABytes", "use the key that ends in File"),
    Rule("CipherSuites", "Java's cipher names are not read; give OpenSSL's in SSLCipherSuite"),
    Rule("TLSCipherSuites", "Python cannot restrict the TLS 1.3 suites"),
    Rule("ValidateSequenceNumbers", "sequence numbers are always checked", "Y"),
    Rule("ResetOnError DisconnectOnError", "a bad message is rejected and the session goes on", "N"),
    Rule("RejectGarbledMessage", "a garbled message is dropped and asked for again", "N"),
    Rule("ForceResendWhenCorruptedStore", "a damaged store is never passed over", "N"),
    Rule("DisableHeartBeatCheck", "a silent peer is always dropped, unless HeartBtInt is 0", "N"),
    Rule("HeartBtIntOverride", "an acceptor always takes the peer's interval", "N"),
    Rule("AllowPosDup", "PossDupFlag and OrigSendingTime are set by the engine alone", "N"),
    Rule("DynamicSession", "it would connect at once; use Engine.add_session when it is wanted", "N"),
    Rule("DynamicQualifier", "two connections cannot share one identity", "N"),
)

IGNORED = (
    Rule("SocketNodelay SocketTcpNoDelay", "TCP_NODELAY is always on", "Y"),
    Rule("SocketReuseAddress", "SO_REUSEADDR is always on", "Y"),
    Rule(
        _each("Socket", "SendBufferSize ReceiveBufferSize KeepAlive Linger TrafficClass"),
        "socket options are left to the system",
    ),
    Rule("SocketConnectTimeout SocketTimeout", "LogonTimeout also limits connecting"),
    Rule("SocketSynchronousWrites", "writes never block", "N"),
    Rule(
        "SocketSynchronousWriteTimeout MaxScheduledWriteRequests InChanCapacity",
        "the engine's own limits on queues and writes apply",
    ),
    Rule("HostSelectionPolicy HostSelectionPolicyPriorityStartOverInterval", "addresses are tried in turn"),
    Rule("RefreshOnLogon", "one engine owns the store, so there is nothing new to read", "N"),
    Rule("SendResetSeqNumFlag", "QuickFIX does not read it either; see ResetOnLogon"),
    Rule("SendRedundantResendRequests", "one ResendRequest is outstanding at a time", "N"),
    Rule("ClosedResendInterval", "the engine chooses the end of a ResendRequest", "N"),
    Rule("TestRequestDelayMultiplier HeartBeatTimeoutMultiplier", "the margins on a silent peer are fixed"),
    Rule("PreserveMessageFieldsOrder", "fields always go out in the dictionary's order", "Y"),
    Rule("RejectMessageOnUnhandledException", "a handler that fails always causes a reject", "Y"),
    Rule("ContinueInitializationOnError", "a session that cannot be set up stops the start", "N"),
    Rule("UseSNI", "the server name is always sent", "Y"),
    Rule("EndpointIdentificationAlgorithm", "the server name is always verified", "HTTPS"),
    Rule("KeyStoreType TrustStoreType", "certificates and keys are PEM files"),
    Rule("FileStoreMaxCachedMsgs", "the store keeps no index in memory"),
    Rule("HttpAcceptPort", "convert the file to TOML and add [admin]"),
    Rule(
        "FileLogBackupPath FileLogHeartbeats FileIncludeMilliseconds FileIncludeTimeStampForMessages",
        "the message log has one format and holds every message",
    ),
    Rule(
        " ".join(
            (
                _each("ScreenLogShow", "Incoming Outgoing Events"),
                _each("MySQLLog PostgreSQLLog", f"{_SERVER} {_TABLES}"),
                _each("OdbcLog", f"User Password ConnectionString {_TABLES}"),
                _each("SQLLog", _SQL),
                _each("MongoLog", "Connection Database ReplicaSet"),
            )
        ),
        "events go to structlog, and messages to FileLogPath",
    ),
)

_MAPPED = {key.lower() for key in MAPPED}
_RULES = {key.lower(): rule for rule in REFUSED + IGNORED for key in rule.keys.split()}
_SUFFIXED = re.compile(r"(socketconnect(source)?(host|port)|logontag)[0-9]+|appdatadictionary\..+")


def review(section: Section) -> None:
    """Raise for a key that is refused, and note those that are ignored."""
    for key, entry in section.entries.items():
        if key in _MAPPED or _SUFFIXED.fullmatch(key):
            continue
        rule = _RULES.get(key)
        if rule is None:
            section.notes.append(_unknown(entry.key))
        elif rule.harmless and (section.text(key) or "").upper() == rule.harmless:
            continue
        elif rule in REFUSED:
            raise section.error(key, f"cannot be honoured: {rule.reason}")
        else:
            section.notes.append(f"{entry.key} is ignored: {rule.reason}")


@lru_cache(maxsize=256)
def _unknown(key: str) -> str:
    if key.lower() in ("username", "password"):
        # Only the application knew what it did with these: it may have signed with one rather than sent it.
        return f"{key} is ignored: QuickFIX leaves it to the application; in TOML, set {key.lower()}"
    known = MAPPED + [name for rule in REFUSED + IGNORED for name in rule.keys.split()]
    return f"{key} is ignored: it is not a QuickFIX key{did_you_mean(key, known, cutoff=0.85)}"
