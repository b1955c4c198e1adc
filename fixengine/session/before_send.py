"""Shows each new message of ours to the `before_send` hooks."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

from fixengine.codec import Encoder, FieldMissing, Message, conceal
from fixengine.dispatch.failures import OwnOmission
from fixengine.dispatch.functions import name_of


class BeforeSend:
    __slots__ = ("_encoder", "_mask_tags", "_on_failure", "_session", "hooks")

    def __init__(
        self,
        hooks: Sequence[Callable[[Any, Message], object]],
        session: object,
        encoder: Encoder,
        mask_tags: Sequence[int],
        on_failure: Callable[[Exception, Message], None],
    ) -> None:
        self.hooks, self._mask_tags = hooks, mask_tags
        self._session, self._encoder, self._on_failure = session, encoder, on_failure

    def apply(self, message: Message) -> Message:
        """To a copy, since the application may send one message on many sessions. Raises what a hook does."""
        if not self.hooks:
            return message
        conceal(message := copy(message), self._mask_tags)
        for hook in self.hooks:
            try:
                result = hook(self._session, message)
            except FieldMissing as error:
                if error.tag is None:
                    raise
                # Left as it is, the error would blame the peer whose message we answer.
                raise OwnOmission(*error.args) from error
            if result is False or (isinstance(result, Message) and result is not message):
                raise TypeError(f"{name_of(hook)!r} must change the message in place, or raise to stop it")
        return message

    def apply_to_own(self, message: Message) -> Message:
        """For a session message or a reject, which has to leave. If a hook fails, it does so unchanged."""
        if not self.hooks:
            return message
        try:
            changed = self.apply(message)
            self._encoder.draft(changed, trusted=True)
        except Exception as error:
            self._on_failure(error, message)
            return message
        return changed
