"""What becomes of each QuickFIX key: it is mapped, refused, or ignored with a warning.

A key is refused if ignoring it would change what the counterparty sees, or what is safe.
"""

from typing import Literal, NamedTuple

from fixengine.settings.quickfix.origin import GO, JAVA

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
    """The values that ask for what the engine does anyway."""
    reader: str | None = None
    """The only engine that reads these keys."""
    role: Literal["acceptor", "initiator"] | None = None
    """The only role for which they are read."""


def _each(prefixes: str, suffixes: str) -> str:
    return " ".join(prefix + suffix for prefix in prefixes.split() for suffix in suffixes.split())


_SERVER = "Database User Password Host Port UseConnectionPool"
_TABLES = "IncomingTable OutgoingTable EventTable"
_SQL = "Driver DataSourceName ConnMaxLifetime"

DATABASES = Rule(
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
    "delete the database's keys, name a FileStorePath and set the numbers with `fixengine store`",
)

REFUSED = (
    DATABASES,
    Rule(
        _each("Proxy", "Type Version Host Port User Password Domain Workstation"),
        "no proxy is used; connect to a local tunnel instead, and set SocketServerName for TLS",
        role="initiator",
    ),
    Rule("UseTCPProxy", "the PROXY protocol is not read", "N", GO, "acceptor"),
    Rule("SocketConnectProtocol", "only TCP is spoken", "TCP SOCKET", JAVA, "initiator"),
    Rule("SocketAcceptProtocol", "only TCP is spoken", "TCP SOCKET", JAVA, "acceptor"),
    Rule("ValidateSequenceNumbers", "sequence numbers are always checked", "Y", JAVA),
    Rule("ResetOnError DisconnectOnError", "a bad message is rejected and the session goes on", "N", JAVA),
    Rule("RejectGarbledMessage", "a garbled message is dropped and asked for again", "N", JAVA),
    Rule("ForceResendWhenCorruptedStore", "a damaged store is never passed over", "N", JAVA),
    Rule("DisableHeartBeatCheck", "a silent peer is always dropped, unless HeartBtInt is 0", "N", JAVA),
    Rule("HeartBtIntOverride", "an acceptor always takes the peer's interval", "N", GO, "acceptor"),
    Rule("DynamicQualifier", "two connections cannot share one identity", "N", GO, "acceptor"),
    Rule("AllowPosDup", "PossDupFlag and OrigSendingTime are set by the engine alone", "N", JAVA),
    Rule(
        "DynamicSession",
        "it would connect at once; use Engine.add_session when it is wanted",
        "N",
        JAVA,
        "initiator",
    ),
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
