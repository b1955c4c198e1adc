"""A host and a port."""

import re
from ipaddress import ip_address
from typing import Annotated, NamedTuple

from pydantic import PlainValidator

_FORM = re.compile(r"(?:\[([0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|([\w.-]*)):([0-9]{1,5})")


class Address(NamedTuple):
    """Written "host:port" or "[::1]:port". To listen, port 0 is any free port and no host is every host."""

    host: str
    port: int

    @classmethod
    def parse(cls, value: object) -> "Address":
        """Read the written form, or check a (host, port) pair."""
        if isinstance(value, tuple) and len(value) == 2:
            value = str(cls(str(value[0]), value[1]))
        match = _FORM.fullmatch(value.strip()) if isinstance(value, str) else None
        if match is None:
            # Not echoed: a URL given by mistake may hold a password.
            raise ValueError('should be "host:port", such as "127.0.0.1:9878" or "[::1]:9878"')
        if int(match[3]) > 65535:
            raise ValueError(f"port {match[3]} is above 65535")
        return cls(match[1] or match[2], int(match[3]))

    @property
    def is_loopback(self) -> bool:
        """Whether only this machine can reach it."""
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _remote(value: object) -> Address:
    address = Address.parse(value)
    if not address.host or not address.port:
        raise ValueError(f"{address} needs a host and a port other than 0")
    return address


LocalAddress = Annotated[Address, PlainValidator(Address.parse)]
RemoteAddress = Annotated[Address, PlainValidator(_remote)]
