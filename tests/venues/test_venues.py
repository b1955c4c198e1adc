"""Each mock checks a Logon as its venue's documents say, and then behaves as they describe."""

import asyncio
import base64
import hashlib
import hmac
import re
import time

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from fixengine import Message, RequestRejected
from fixengine.codec.wire import enframe
from fixengine.events import GapDetected
from tests.protocol.rig import gap_fill
from tests.session.support import fill_text
from tests.support import eventually, order, record, stamp

SECRET = bytes(range(32))

# A dictionary in the venue's manner: its own fields, and none of the session messages that it does not use.
SPOT_FIELDS = """
    8 BeginString 9 BodyLength 35 MsgType 49 SenderCompID 56 TargetCompID 34 MsgSeqNum 52 SendingTime
    10 CheckSum 95 RawDataLength 96 RawData 98 EncryptMethod 108 HeartBtInt 141 ResetSeqNumFlag 553 Username
    25035 MessageHandling 25037 UUID 112 TestReqID 45 RefSeqNum 58 Text 25016 ErrorCode 11 ClOrdID
    148 Headline
"""
SPOT_MESSAGES = {
    "A Logon": "RawDataLength RawData EncryptMethod HeartBtInt ResetSeqNumFlag Username MessageHandling UUID",
    "0 Heartbeat": "TestReqID",
    "1 TestRequest": "TestReqID",
    "3 Reject": "RefSeqNum ErrorCode Text",
    "5 Logout": "Text",
    "B News": "Headline",
    "D NewOrderSingle": "ClOrdID",
    "8 ExecutionReport": "ClOrdID",
}


def spot_xml():
    def members(names):
        return "".join(f'<field name="{name}" required="N"/>' for name in names.split())

    types = {"95": "LENGTH", "96": "DATA", "34": "SEQNUM", "52": "UTCTIMESTAMP"}
    fields = "".join(
        f'<field number="{tag}" name="{name}" type="{types.get(tag, "STRING")}"/>'
        for tag, name in re.findall(r"(\d+) (\w+)", SPOT_FIELDS)
    )
    messages = "".join(
        f'<message msgtype="{key[0]}" name="{key[2:]}">{members(names)}</message>'
        for key, names in SPOT_MESSAGES.items()
    )
    header = members("BeginString BodyLength MsgType SenderCompID TargetCompID MsgSeqNum SendingTime")
    return (
        f'<fix major="4" minor="4"><header>{header}</header><trailer>{members("CheckSum")}</trailer>'
        f"<messages>{messages}</messages><fields>{fields}</fields></fix>"
    )


async def logon_at(venue, expected):
    """The fields of the next connection's Logon, read from its bytes."""
    await venue.accept()
    frame = bytes(await venue.expect(f"35=A|98=0|{expected}"))
    return {int(tag): value for tag, value in re.findall(rb"(\d+)=([^\x01]*)\x01", frame)}


async def in_step(venue):
    await venue.send("35=1|112=PING")
    await venue.expect("35=0|112=PING")


def is_recent(milliseconds):
    return abs(int(milliseconds) / 1000 - time.time()) < 60


async def test_binance(example, mock, tmp_path, caplog):
    key = Ed25519PrivateKey.generate()
    pem = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    (tmp_path / "key.pem").write_bytes(key.private_bytes(*pem))
    (tmp_path / "spot-fix-oe.xml").write_text(spot_xml())
    venue, address = await mock("FIX.4.4", "SPOT", "DESK1")
    engine = example("binance", address=address, api_key="KEY", key_file="key.pem")()
    reports, gaps = record(engine, "8"), record(engine, GapDetected)
    async with engine:
        logon = await logon_at(venue, "34=1|108=30|141=Y|553=KEY|25035=2|95=88")
        key.public_key().verify(base64.b64decode(logon[96]), b"A\x01DESK1\x01SPOT\x011\x01" + logon[52])
        await venue.send("35=A|98=0|108=30|25037=4392a152")
        await (session := engine.sessions["binance"]).wait_logged_on()
        asking = asyncio.create_task(
            session.request(Message("D", {11: "K1"}), reply="8", match=11, timeout=30)
        )
        await venue.expect("35=D|34=2")
        await venue.send("35=3|45=2|25016=-1121|58=Invalid symbol.")
        with pytest.raises(RequestRejected) as raised:
            await asking
        assert raised.value.reject[25016] == "-1121"
        venue.next_out = 5
        await venue.send("35=8|11=K2", "35=B|148=Reconnect soon")
        await in_step(venue)
        venue.drop()
    assert ([report[11] for report in reports], gaps) == (["K2"], [GapDetected(3, 5)])
    assert "Reconnect soon" in caplog.text


async def test_coinbase(example, mock):
    venue, address = await mock("FIX.5.0SP2", "Coinbase", "KEY")
    secret = base64.b64encode(SECRET).decode()
    engine = example("coinbase", address=address, api_key="KEY", passphrase="words", secret=secret)()
    reports = record(engine, "8")
    async with engine:
        for name in ("before", "after a deployment"):
            logon = await logon_at(venue, "34=1|1137=9|553=KEY|554=words|95=44")
            assert re.fullmatch(rb"\d{8}-\d\d:\d\d:\d\d\.\d{3}", logon[52])
            signed = logon[52] + b"\x01A\x011\x01KEY\x01Coinbase\x01words"
            assert base64.b64decode(logon[96]) == hmac.digest(SECRET, signed, "sha256")
            venue.next_out = 1
            await venue.send("35=A|98=0|108=30|1137=9", fill_text(name) + "|8013=Y", "35=5|58=deploying")
            await venue.expect("35=5")
            venue.drop()
    assert [report[11] for report in reports] == ["before", "after a deployment"]


async def test_kraken(example, mock):
    venue, address = await mock("FIX.4.4", "KRAKEN-TRD", "FUND")
    secret = base64.b64encode(SECRET).decode()
    engine = example("kraken", address=address, comp_id="FUND", api_key="KEY", secret=secret)()
    session = engine.sessions["kraken"]
    async with engine:
        for seq_num in (1, 3):
            logon = await logon_at(venue, f"34={seq_num}|108=60|141=!|553=KEY|8674=0")
            signed = b"35=A\x0134=%d\x0149=FUND\x0156=KRAKEN-TRD\x01553=KEY\x01%b" % (seq_num, logon[5025])
            assert base64.b64decode(logon[554]) == hmac.digest(
                SECRET, hashlib.sha256(signed).digest(), "sha512"
            )
            assert is_recent(logon[5025])
            await venue.send("35=A|98=0|108=60")
            if seq_num == 1:
                await session.wait_logged_on()
                await session.send(order())
                await venue.expect("35=D|34=2")
                venue.drop()
        await venue.send("35=2|7=2|16=0")
        await venue.expect("35=4|34=2|123=Y|36=4")
        venue.drop()


async def test_deribit(example, mock):
    venue, address = await mock("FIX.4.4", "DERIBITSERVER", "DESK1")
    engine = example("deribit", address=address, client_id="CLIENT", secret="words")()
    reports = record(engine, "8")
    async with engine:
        logon = await logon_at(venue, "553=CLIENT|9001=Y")
        timestamp, nonce = logon[96].split(b".")
        assert is_recent(timestamp) and len(base64.b64decode(nonce)) == 32
        assert base64.b64decode(logon[554]) == hashlib.sha256(logon[96] + b"words").digest()
        await venue.send(b"35=A|108=30|96=%b|553=CLIENT|554=%b|9001=Y" % (logon[96], logon[554]))
        await venue.send("35=8|37=O|11=K1|39=0|100010=label")
        await in_step(venue)
        venue.drop()
    assert [report[100010] for report in reports] == ["label"]


async def test_cme(example, mock):
    venue, address = await mock("FIX.4.2", "CME", "ABC123N", tls=False)
    secret = base64.urlsafe_b64encode(SECRET).decode().rstrip("=")
    booked = []

    async def book(report):
        booked.append(report)

    def wrapped(header):
        inner = b"<RTRF>8=FIX.4.2\x019=5\x0135=8\x0110=000\x01</RTRF>"
        fields = f"35=n|{header}|49=CME|56=ABC123N|52={stamp()}|212={len(inner)}|213=".replace("|", "\x01")
        return enframe(b"FIX.4.2", fields.encode() + inner + b"\x01")

    engine = example("cme", address=address, comp_id="ABC123N", access_key="KEY", secret=secret)(book)
    async with engine:
        for answer in ("35=5|34=1|58=Not open yet|789=1", "35=A|34=2600|98=0|108=30|1603=Gateway"):
            logon = await logon_at(venue, "34=1|141=!|369=0|354=3|355=KEY|1400=CME-1-SHA-256|1401=43")
            signed = b"1\nABC123N\nOPERATOR1\n%b\nG\n30\nUS,IL\n0\nGateway\n1.0\nBroker" % logon[52]
            assert base64.urlsafe_b64decode(logon[1402] + b"=") == hmac.digest(SECRET, signed, "sha256")
            await venue.send(answer)
        await venue.expect("35=2|7=1|16=2500")
        await venue.send(gap_fill(1, 2501))
        await venue.expect("35=2|7=2501|16=2599")
        await venue.send_raw(wrapped("34=2501|43=Y") + venue.frame(gap_fill(2502, 2600)) + wrapped("34=2601"))
        await eventually(lambda: len(booked) == 2)
        venue.drop()
    assert booked == [b"8=FIX.4.2\x019=5\x0135=8\x0110=000\x01"] * 2
