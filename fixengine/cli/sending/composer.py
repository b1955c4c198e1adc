"""From a line to messages that one session would send without complaint."""

from fixengine.cli.reading.entry import MASK
from fixengine.cli.reading.interpreter import length_tags_of
from fixengine.cli.sending.lines import Line
from fixengine.cli.sending.names import Names, names_of
from fixengine.cli.sending.nesting import nest
from fixengine.cli.sending.pasted import Given, LineReader
from fixengine.codec import Message
from fixengine.codec.encoder import COMP_IDS, ENGINE_TAGS
from fixengine.codec.tables import Plan, plan_for
from fixengine.codec.wire import SECRET_TAGS
from fixengine.dictionary import FIXT, version_of
from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.errors import FixError
from fixengine.protocol.dialect import Dialect
from fixengine.session.drafts import check_draft
from fixengine.settings import SessionSettings

TEST_REQUEST = "1"
_REPLACED = ENGINE_TAGS | COMP_IDS


class BadLine(FixError):
    def __init__(self, line: Line, cause: object) -> None:
        super().__init__(f"{line.place}: {cause}")


class Composer:
    def __init__(self, settings: SessionSettings, dialect: Dialect) -> None:
        self._settings, self._dialect, self._catalog = settings, dialect, dialect.catalog
        self._secret_tags = SECRET_TAGS.union(settings.mask_tags)
        self._names = self._names_for(settings.version, dialect.fixed_header.get(1129))
        self._reader = LineReader(self._names, length_tags_of(self._catalog.own.values()), settings.encoding)

    def compose(self, line: Line) -> list[Message]:
        """Raises BadLine. Only a line of pasted frames holds more than one."""
        if line.fault:
            raise BadLine(line, line.fault)
        try:
            return [self._message(given) for given in self._reader.messages(line.text)]
        except FixError as error:
            raise BadLine(line, error) from None

    def _message(self, given: Given) -> Message:
        types = self._texts(given, 35)
        if len(types) != 1:
            raise FixError(
                "MsgType(35) appears more than once: give each message a line or an argument of its own"
                if types
                else "MsgType(35) is missing: begin with it, as in 35=D or NewOrderSingle"
            )
        version = self._version(given)
        cstm_appl_ver_id = next(iter(self._texts(given, 1129)), self._dialect.fixed_header.get(1129))
        names = self._names_for(version, cstm_appl_ver_id)
        msg_type = names.msg_type(types[0])
        plan = plan_for(self._catalog, msg_type, version, cstm_appl_ver_id)
        if msg_type in ADMIN_TYPES and msg_type != TEST_REQUEST:
            raise FixError(f"{plan.name}({msg_type}) is a session message, which only the engine sends")
        if plan.name is None and not self._settings.allow.unvalidated:
            raise plan.unknown_type(msg_type)
        tagged = ((names.tag(key), value) for key, value in given)
        fields = [
            (tag, self._value(tag, value, names, plan)) for tag, value in tagged if tag not in _REPLACED
        ]
        message = nest(msg_type, fields, plan)
        if msg_type != TEST_REQUEST:
            check_draft(self._dialect.encoder.draft(message), self._dialect, None, self._settings.check_rules)
        elif extra := next((tag for tag in message if tag != 112), None):
            raise plan.foreign(extra)
        return message

    def _value(self, tag: int, value: str | bytes, names: Names, plan: Plan) -> object:
        if tag in self._secret_tags and value == (MASK if isinstance(value, bytes) else MASK.decode()):
            raise FixError(f"{plan.label(tag)} is masked as ***: put its value back in")
        if isinstance(value, bytes):
            return value
        allow = self._settings.allow
        return names.value(tag, value, any_enum_value=allow.unknown_enum_values or allow.unvalidated)

    def _version(self, given: Given) -> str:
        """A version that the session does not carry is left for the encoder to refuse."""
        for text in self._texts(given, 1128) if self._catalog.begin_string == FIXT else ():
            version = version_of(str(self._names.value(1128, text, any_enum_value=True)))
            if version and self._catalog.carries(version):
                return version
        return self._settings.version

    def _names_for(self, version: str, cstm_appl_ver_id: str | None) -> Names:
        return names_of(self._catalog.transport, self._catalog.application(version, cstm_appl_ver_id))

    def _texts(self, given: Given, tag: int) -> list[str]:
        values = [value for key, value in given if self._names.find_tag(key) == tag]
        return [value if isinstance(value, str) else value.decode("latin-1") for value in values]
