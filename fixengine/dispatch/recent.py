"""What a session has lately asked, so that the fill after an acknowledgement is known for an answer."""

from collections import OrderedDict

from fixengine.codec import Message
from fixengine.dispatch.answers import Question

_REMEMBERED = 10_000


class RecentQuestions:
    __slots__ = ("_reply_types", "_tags")

    def __init__(self) -> None:
        self._reply_types: OrderedDict[tuple[int, str | None], frozenset[str]] = OrderedDict()
        self._tags: tuple[int, ...] = ()

    def add(self, question: Question) -> None:
        key, known = (question.tag, question.value), self._reply_types
        known[key] = known.pop(key, frozenset()) | question.reply_types
        if question.tag not in self._tags:
            self._tags += (question.tag,)
        if len(known) > _REMEMBERED:
            known.popitem(last=False)

    def matching_tag(self, message: Message) -> int | None:
        """The field by which the message answers one of them."""
        for tag in self._tags:
            if message.msg_type in self._reply_types.get((tag, message.get(tag)), ()):
                return tag
        return None
