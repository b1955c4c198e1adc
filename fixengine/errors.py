"""The root of every error that fixengine raises on purpose."""


class FixError(Exception):
    """An error whose text is fit to show as it is: it names the cause and holds no secret."""


class NotLoggedOn(FixError):
    """The session is off line. From `send` it means that nothing was sent and no number taken."""


class OutboxFull(FixError):
    """The session's outbox has reached `max_outbox_size`. Nothing was posted, and the key is still free."""


class BusinessReject(FixError):
    """Raise it in a handler to answer with a BusinessMessageReject.

    `reason` is BusinessRejectReason(380): 0 other, 1 unknown ID, 2 unknown security, 3 unsupported message
    type, 4 application not available, 5 conditionally required field missing, 6 not authorized, 7 DeliverTo
    firm not available.
    """

    def __init__(self, reason: int, text: str = "") -> None:
        super().__init__(reason, text)
        self.reason = int(getattr(reason, "value", reason))
        self.text = text

    def __str__(self) -> str:
        return f"{self.text} (reason {self.reason})".lstrip()
