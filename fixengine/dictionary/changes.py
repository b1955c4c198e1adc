"""A venue's changes to a layout.

A component is shared, so a change to one message never edits it: where a change reaches inside a component,
the component's members are first copied into that message.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from fixengine.dictionary.draft import Draft
from fixengine.dictionary.errors import as_table, as_text, within
from fixengine.dictionary.model import ComponentRef, DictionaryError, FieldRef, GroupRef, Ref, member_key
from fixengine.dictionary.notation import parse_members

_KEYS = ("add", "remove", "required", "optional", "order")

Members = tuple[Ref, ...]
# A member is known by its tag, or by its component's name.
Key = int | str


class Change:
    """One table of changes, to be made at one level of one or more layouts."""

    def __init__(self, place: str, table: object, draft: Draft) -> None:
        self.place = place
        self.draft = draft
        self.lists: dict[str, Members] = dict.fromkeys(_KEYS, ())
        for key, value in as_table(table, _KEYS).items():
            with within(key):
                self.lists[key] = parse_members(as_text(value), draft)
        self.unmatched = {member_key(ref): key for key in _KEYS[1:] for ref in self.lists[key]}
        # Changes expand components, which must not begin before they are known to end.
        draft.survey()
        for key in _KEYS[1:]:
            for ref in self.lists[key]:
                if isinstance(ref, GroupRef):
                    self._warn(
                        key, member_key(ref), "means the whole group; its members are changed under groups"
                    )
                elif ref.required and key != "required":
                    self._warn(key, member_key(ref), "has a ! that has no effect here")
        for both in set(self._keys("required")).intersection(self._keys("optional")):
            self._warn("required", both, "is under optional too, which holds")

    def apply(self, members: Members) -> Members:
        removed = self._keys("remove")
        removed += [self.draft.fields[key].length_tag or key for key in removed if isinstance(key, int)]
        members = tuple(ref for ref in self._exposed(members, removed) if member_key(ref) not in removed)
        self._check_additions_and_removals(members)
        members += self.lists["add"]
        flags = dict.fromkeys(self._keys("required"), True) | dict.fromkeys(self._keys("optional"), False)
        members = tuple(
            replace(ref, required=flags.get(member_key(ref), ref.required))
            for ref in self._exposed(members, list(flags))
        )
        order = self._keys("order")
        places = {key: place for place, key in reversed(list(enumerate(order)))}
        return tuple(
            sorted(self._exposed(members, order), key=lambda ref: places.get(member_key(ref), len(order)))
        )

    def check_matched(self) -> None:
        for key, list_name in self.unmatched.items():
            raise DictionaryError(
                f"{list_name}: {self._name(key)} is not a member at this level: "
                "add it, or if it is inside a group, change it under groups"
            )

    def _check_additions_and_removals(self, kept: Members) -> None:
        if not (self.lists["add"] or self.lists["remove"]):
            return
        held = set(self.draft.tags_in(kept, nested=False))
        for ref in self.lists["add"]:
            if isinstance(ref, FieldRef) and ref.tag in held and not ref.required:
                self._warn("add", ref.tag, "is a member already, and keeps its place and its flag")
        lengths = {self.draft.fields[tag].length_tag for tag in held}
        for key in self._keys("remove"):
            if key in lengths:
                self._warn("remove", key, "stays, since it is the length of a data field that does")

    def _warn(self, list_name: str, key: Key, predicate: str) -> None:
        self.draft.warnings.append(f"{self.place}: {list_name}: {self._name(key)} {predicate}")

    def _name(self, key: Key) -> str:
        return self.draft.fields[key].name if isinstance(key, int) else f"@{key}"

    def _keys(self, list_name: str) -> list[Key]:
        return [member_key(ref) for ref in self.lists[list_name]]

    def _exposed(self, members: Members, keys: list[Key]) -> Members:
        """The same layout, with the given members brought out of the components that hold them."""

        def holds(ref: ComponentRef) -> bool:
            inner = self.draft.component(ref.name).members
            return any(
                member_key(each) in keys or (isinstance(each, ComponentRef) and holds(each)) for each in inner
            )

        exposed = tuple(_inlined(members, self.draft, holds))
        for ref in exposed:
            if member_key(ref) in keys:
                self.unmatched.pop(member_key(ref), None)
        return exposed


def amend(place: str, table: object, members: Members, draft: Draft) -> Members:
    """One layout with a table's changes, including those under its `groups` key."""
    own = dict(as_table(table, (*_KEYS, "groups")))
    with within("groups"):
        groups = as_table(own.pop("groups", {}))
    change = Change(place, own, draft)
    members = change.apply(members)
    change.check_matched()
    for name, value in groups.items():
        with within(f"groups.{name}"):
            inner = Change(f"{place}.groups.{name}", value, draft)
            editor = _GroupEditor(draft.tag(name), inner, copy_components=True)
            members = editor.edit(members)
            editor.check_matched()
    return members


def change_groups(draft: Draft, counter: int, change: Change) -> None:
    """Change a group wherever the dictionary uses it."""
    editor = _GroupEditor(counter, change, copy_components=False)
    for component in list(draft.components.values()):
        draft.set_component(component.name, editor.edit(component.members))
    for message in list(draft.messages.values()):
        draft.set_message(message.msg_type, message.name, editor.edit(message.members))
    draft.header, draft.trailer = editor.edit(draft.header), editor.edit(draft.trailer)
    editor.check_matched()


class _GroupEditor:
    def __init__(self, counter: int, change: Change, *, copy_components: bool) -> None:
        self.counter = counter
        self.change = change
        self.copy_components = copy_components
        self.found = False

    def edit(self, members: Members) -> Members:
        return tuple(map(self._edited, _inlined(members, self.change.draft, self._must_copy)))

    def check_matched(self) -> None:
        if not self.found:
            raise DictionaryError("there is no group with this counter")
        self.change.check_matched()

    def _must_copy(self, ref: ComponentRef) -> bool:
        return self.copy_components and self.counter in self.change.draft.tags_in((ref,))

    def _edited(self, ref: Ref) -> Ref:
        if not isinstance(ref, GroupRef):
            return ref
        if ref.tag != self.counter:
            return replace(ref, members=self.edit(ref.members))
        self.found = True
        return replace(ref, members=self.change.apply(ref.members))


def _inlined(members: Members, draft: Draft, chosen: Callable[[ComponentRef], bool]) -> Iterator[Ref]:
    for ref in members:
        if isinstance(ref, ComponentRef) and chosen(ref):
            for inner in _inlined(draft.component(ref.name).members, draft, chosen):
                yield replace(inner, required=ref.required and inner.required)
        else:
            yield ref
