"""Names that our notation can hold. Other engines take any text for a name, and some take it twice."""

import re
from collections.abc import Iterable

_NAME = re.compile(r"(?![0-9]+$)\w[\w./&+-]*")


def is_name(text: str) -> bool:
    return text.isidentifier() or bool(_NAME.fullmatch(text))


class Names:
    """Hands out the names of one kind, each once. A made-up name never takes one that the file has."""

    def __init__(self, kind: str, stated: Iterable[str], warnings: list[str]) -> None:
        self._kind = kind
        self._stated = set(stated)
        self._taken: set[str] = set()
        self._warnings = warnings

    def claim(self, stated: str, key: object) -> str:
        """`key` is the tag or MsgType, which tells two of one name apart."""
        name = stated
        if not is_name(stated) or stated in self._taken:
            name = self._made_up(stated, re.sub(r"\W", "", str(key)))
            cause = "shares its name with another" if stated in self._taken else "has no usable name"
            self._warnings.append(f"{self._kind} {key} {stated[:60]!r} {cause}, and is called {name}")
        self._taken.add(name)
        return name

    def _made_up(self, stated: str, key: str) -> str:
        name = stated.strip()
        if not is_name(name):
            name = "".join(word[0].upper() + word[1:] for word in re.findall(r"\w+", name))
        if not is_name(name):
            name = self._kind.title() + (name or key)
        while name in self._stated or name in self._taken:
            name += f"_{key}"
        return name
