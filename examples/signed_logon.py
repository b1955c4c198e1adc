"""A Logon signed with HMAC-SHA256, as many crypto venues ask: both the client's side and the venue's.

The signature covers the Logon's own MsgSeqNum and SendingTime, so it is made anew for every attempt.
Which fields a venue signs, and where the signature goes, is in its documentation.
"""

import asyncio
import base64
import hmac
import secrets

from fixengine import Engine, Message, Session, Settings

SIGNED = ("SendingTime", "MsgSeqNum", "SenderCompID", "TargetCompID")


def signature(logon: Message, secret: bytes) -> bytes:
    text = b"\x01".join([*(logon.header.data(name) for name in SIGNED), logon.data("Username")])
    return base64.b64encode(hmac.digest(secret, text, "sha256"))


def make_client(address: str, api_key: str, secret: bytes) -> Engine:
    session = {"sender_comp_id": "CLIENT", "target_comp_id": "VENUE", "connect": address, "username": api_key}
    engine = Engine(Settings(store="memory:", defaults={"version": "FIX.4.4"}, sessions={"venue": session}))

    @engine.prepare_logon
    async def sign(session: Session, logon: Message) -> None:
        logon["RawData"] = signature(logon, secret)  # RawDataLength is computed, and logs mask the value.

    return engine


def make_venue(secrets_by_key: dict[str, bytes]) -> Engine:
    session = {"sender_comp_id": "VENUE", "target_comp_id": "CLIENT", "listen": "127.0.0.1:0"}
    engine = Engine(Settings(store="memory:", defaults={"version": "FIX.4.4"}, sessions={"client": session}))

    @engine.authenticate
    async def verify(session: Session, logon: Message) -> bool:
        secret = secrets_by_key.get(logon.get("Username", ""))
        if secret is None or "RawData" not in logon:
            return False
        return hmac.compare_digest(logon.data("RawData"), signature(logon, secret))

    return engine


async def main() -> None:
    api_key, secret = "key-1", secrets.token_bytes(32)
    async with make_venue({api_key: secret}) as venue:
        address = str(venue.sessions["client"].address)
        async with make_client(address, api_key, secret) as client, asyncio.timeout(10):
            await client.sessions["venue"].wait_logged_on()
            print("The venue accepted the signed Logon.")


if __name__ == "__main__":
    asyncio.run(main())
