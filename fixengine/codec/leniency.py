"""The departures from the standard that a session puts up with."""

from dataclasses import dataclass, fields

FIRST_USER_TAG = 5000


@dataclass(frozen=True, slots=True)
class Leniency:
    """Each switch allows one thing that real counterparties do. Tolerated fields stay readable."""

    unknown_tags: bool = False
    """Tags below 5000 that the dictionary lacks, or does not list for this message."""
    unknown_user_tags: bool = False
    """The same from 5000 up."""
    unknown_enum_values: bool = False
    any_group_order: bool = False
    any_group_delimiter: bool = False
    """The first tag after a group's counter starts each of its entries."""
    data_without_length: bool = False
    header_after_body: bool = False
    empty_values: bool = False
    unvalidated: bool = False
    """Index only. Nothing is checked but the header fields without which there is no session."""

    def tolerates(self, tag: int) -> bool:
        """Whether a tag may stand where the dictionary does not have it."""
        return tag > 0 and (self.unknown_user_tags if tag >= FIRST_USER_TAG else self.unknown_tags)

    def effective(self) -> "Leniency":
        """With every switch on that `unvalidated` implies."""
        return ANYTHING if self.unvalidated else self


STRICT = Leniency()
ANYTHING = Leniency(**{switch.name: True for switch in fields(Leniency)})
