"""What becomes of each QuickFIX key: it is mapped, refused, or ignored with a warning.

A key is refused if ignoring it would change what the counterparty sees, or what is safe.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from fixengine.settings.base import did_you_mean
from fixengine.settings.quickfix.lookalikes import protects
from fixengine.settings.quickfix.sections import Entry, Section

_MAPPED_TLS = """
    SocketUseSSL ServerCertificateFile ServerCertificateKeyFile ClientCertificateFile ClientCertificateKeyFile
    SocketCertificateFile SocketPrivateKeyFile CertificationAuthoritiesFile CertificationAuthoritiesDirectory
    SocketCAFile CertificateVerifyLevel NeedClientAuth SocketInsecureSkipVerify SocketServerName SNIHostName
    SSLProtocol EnabledProtocols SocketMinimumTLSVersion SSLCipherSuite
    CipherSuites TLSCipherSuites SSLEnable SSLServerName SSLProtocols SSLValidateCertificates SSLCertificate
    SSLCertificatePassword SSLCACertificate SSLRequireClientCertificate SSLCheckCertificateRevocation
""".split()  # noqa: SIM905
_MAPPED_PLAIN = """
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
    MaxMessagesInResendRequest Encoding RedactFieldsInLogs
""".split()  # noqa: SIM905
MAPPED = _MAPPED_PLAIN + _MAPPED_TLS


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

_ONLY_JAVA = "; only QuickFIX/J reads this key, so in a file for another QuickFIX, delete it"

_DATABASES = Rule(
    " ".join(
        (
            _each("MySQLStore PostgreSQLStore", _SERVER),
            _each("OdbcStore", "User Password ConnectionString"),
            _each("Jdbc", "Driver URL User Password DataSourceName"),
            _each("SQLStore", _SQL),
            _each("JdbcStore SQLStore", "MessagesTableName SessionsTableName"),
            _each("MongoStore", "Connection Database ReplicaSet"),
            _each("Sleepycat", "DatabaseDir SequenceDbName MessageDbName"),
        )
    ),
    "numbers in a QuickFIX database are not imported, so sessions would start again at 1; "
    "use FileStorePath instead and set the numbers with `fixengine store`",
)

REFUSED = (
    _DATABASES,
    Rule(
        _each("Proxy", "Type Version Host Port User Password Domain Workstation"),
        "no proxy is used; connect to a local tunnel instead, and set SocketServerName for TLS",
    ),
    Rule("UseTCPProxy", "the PROXY protocol is not read", "N"),
    Rule("SocketConnectProtocol SocketAcceptProtocol", "only TCP is spoken", "TCP"),
    Rule("ValidateSequenceNumbers", "sequence numbers are always checked" + _ONLY_JAVA, "Y"),
    Rule(
        "ResetOnError DisconnectOnError",
        "a bad message is rejected and the session goes on" + _ONLY_JAVA,
        "N",
    ),
    Rule("RejectGarbledMessage", "a garbled message is dropped and asked for again" + _ONLY_JAVA, "N"),
    Rule("ForceResendWhenCorruptedStore", "a damaged store is never passed over" + _ONLY_JAVA, "N"),
    Rule(
        "DisableHeartBeatCheck", "a silent peer is always dropped, unless HeartBtInt is 0" + _ONLY_JAVA, "N"
    ),
    Rule("HeartBtIntOverride", "an acceptor always takes the peer's interval", "N"),
    Rule("AllowPosDup", "PossDupFlag and OrigSendingTime are set by the engine alone" + _ONLY_JAVA, "N"),
    Rule("DynamicSession", "it would connect at once; use Engine.add_session when it is wanted", "N"),
    Rule("DynamicQualifier", "two connections cannot share one identity", "N"),
)

REFUSED_WITH_TLS = (
    Rule("CertificateRevocationListFile CertificateRevocationListDirectory", "revocation is not checked"),
    Rule("SocketKeyStore SocketTrustStore", "Java key stores are not read"),
    Rule("SocketPrivateKeyBytes SocketCertificateBytes SocketCABytes", "use the key that ends in File"),
)

IGNORED = (
    Rule("SocketNodelay SocketTcpNoDelay", "TCP_NODELAY is always on", "Y"),
    Rule("SocketReuseAddress", "SO_REUSEADDR is always on", "Y"),
    Rule(
        _each("Socket", "SendBufferSize ReceiveBufferSize KeepAlive Linger TrafficClass OobInline"),
        "socket options are left to the system",
    ),
    Rule("SocketConnectTimeout SocketTimeout", "LogonTimeout also limits connecting"),
    Rule("SocketSynchronousWrites", "writes never block", "N"),
    Rule(
        "SocketSynchronousWriteTimeout MaxScheduledWriteRequests InChanCapacity SocketSendTimeout "
        "SocketReceiveTimeout",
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
    Rule(
        "KeyStoreType TrustStoreType KeyManagerFactoryAlgorithm TrustManagerFactoryAlgorithm "
        "SocketKeyStorePassword SocketTrustStorePassword",
        "certificates and keys are PEM files",
    ),
    Rule("SocketIgnoreProxy", "the system's proxy is never used", "Y"),
    Rule("ResendSessionLevelRejects", "a Reject is always replayed when it is asked for", "Y"),
    Rule("IgnorePossDupResendRequests", "a ResendRequest is answered whatever its PossDupFlag", "N"),
    Rule("CmeEnhancedResend", "gaps are recovered by the standard's rules", "N"),
    Rule("SendLogoutBeforeDisconnectFromTimeout", "a silent peer is dropped without a Logout", "N"),
    Rule("Description", "a session is named by its identity"),
    Rule(
        _each(
            "Jdbc", "MaxActiveConnection MinIdleConnection MaxConnectionLifeTime SimultaneousBuildThrottle "
        )
        + " "
        + _each("JdbcConnection", "Timeout IdleTimeout KeepaliveTime TestQuery")
        + " JdbcSessionIdDefaultPropertyValue",
        "no JDBC connection is made",
    ),
    Rule("FileStoreMaxCachedMsgs", "the store keeps no index in memory"),
    Rule("HttpAcceptPort", "convert the file to TOML and add [admin]"),
    Rule(
        "FileLogBackupPath FileLogHeartbeats FileIncludeMilliseconds FileIncludeTimeStampForMessages "
        "RedactionLogText FieldSeparatorInMessageLogs",
        "the message log has one format and holds every message",
    ),
    Rule(
        " ".join(
            (
                _each("ScreenLogShow", "Incoming Outgoing Events HeartBeats"),
                "ScreenLogEvents ScreenIncludeMilliseconds DebugLogFilePath LogMessageWhenSessionNotFound",
                _each("SLF4JLog", "EventCategory ErrorEventCategory PrependSessionID Heartbeats"),
                _each("SLF4JLogIncoming SLF4JLogOutgoing", "MessageCategory"),
                _each("JdbcLog", f"HeartBeats {_TABLES}"),
                _each("MySQLLog PostgreSQLLog", f"{_SERVER} {_TABLES}"),
                _each("OdbcLog", f"User Password ConnectionString {_TABLES}"),
                _each("SQLLog", _SQL),
                _each("MongoLog", "Connection Database ReplicaSet"),
            )
        ),
        "events go to structlog, and messages to FileLogPath",
    ),
)

TLS_KEYS = _MAPPED_TLS + [key for rule in REFUSED_WITH_TLS for key in rule.keys.split()]
KNOWN = list(
    dict.fromkeys(MAPPED + TLS_KEYS + [key for rule in REFUSED + IGNORED for key in rule.keys.split()])
)

_READ_ELSEWHERE = {key.lower() for key in MAPPED + TLS_KEYS}
_RULES = {key.lower(): rule for rule in REFUSED + IGNORED for key in rule.keys.split()}
_SUFFIX = re.compile(
    r"(socketconnect(?:source)?(?:host|port|protocol)|logontag)[0-9]+|(appdatadictionary)\..+"
)


def review(section: Section) -> None:
    """Raise for a key that is refused, and note those that are ignored."""
    for key, entry in section.entries.items():
        suffixed = _SUFFIX.fullmatch(key)
        stem = suffixed[1] or suffixed[2] if suffixed else key
        if stem in _READ_ELSEWHERE:
            continue
        rule = _RULES.get(stem)
        if rule is None:
            _review_unknown(section, entry)
        elif rule.harmless and (section.text(key) or "").upper() == rule.harmless:
            continue
        elif rule is _DATABASES and section.flag("ResetOnLogon"):
            section.notes.append(
                f"{entry.key} is ignored: with ResetOnLogon=Y, no numbers are needed from it"
            )
        elif rule in REFUSED:
            raise section.error(key, f"cannot be honoured: {rule.reason}")
        else:
            section.notes.append(f"{entry.key} is ignored: {rule.reason}")


def _review_unknown(section: Section, entry: Entry) -> None:
    key, hint = entry.key.lower(), _nearest(entry.key)
    if key in ("username", "password"):
        # Only the application knew what it did with these: it may have signed with one rather than sent it.
        section.notes.append(
            f"{entry.key} is ignored: QuickFIX leaves it to the application; in TOML, set {key}"
        )
    elif (protects(entry.key) or protects(hint)) and (key, entry.value) != ("encryptmethod", "0"):
        cause = "no QuickFIX reads it, and it looks meant to protect the connection, so it is not passed over"
        raise section.error(key, cause + (hint or "; delete it, or use a key that is read"))
    else:
        section.notes.append(f"{entry.key} is ignored: it is not a QuickFIX key{hint}")


@lru_cache(maxsize=256)
def _nearest(key: str) -> str:
    return did_you_mean(key, KNOWN, cutoff=0.85)
