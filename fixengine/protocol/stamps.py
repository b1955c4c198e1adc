"""A new SendingTime for frames that had to wait after they were numbered.

Messages wait for room before they are numbered, so this is for what cannot be foreseen: a peer that stops
reading, a slow commit, a blocked loop. Without it the peer could refuse them as too old, and log out.
"""

from collections import OrderedDict

from fixengine.codec import Encoder, parse_timestamp, peek
from fixengine.codec.frames import restamped

STALE_NS = 10**9
_REMEMBERED = 20_000


class Stamps:
    """For one period."""

    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        self._renewed: OrderedDict[int, bytes] = OrderedDict()
        """By MsgSeqNum, the SendingTime that the peer saw. The store has the one before."""

    def renew(self, frames: list[bytes], now_ns: int) -> list[bytes]:
        sending_time = self._encoder.timestamp(now_ns)
        stamped, now = parse_timestamp(peek(frames[0], 52)[0]), parse_timestamp(sending_time)
        if stamped is None or now is None or (now - stamped) * 1e9 <= STALE_NS:
            return frames
        return [self._renew(frame, sending_time.encode()) for frame in frames]

    def as_first_sent(self, seq_num: int, stored: bytes) -> bytes:
        """So that a replay's OrigSendingTime is the one that the peer saw."""
        sending_time = self._renewed.get(seq_num)
        return stored if sending_time is None else restamped(stored, sending_time)

    def _renew(self, frame: bytes, sending_time: bytes) -> bytes:
        msg_type, seq_num, poss_dup, signature = peek(frame, 35, 34, 43, 89)
        if msg_type == "A" or signature is not None:
            # Its SendingTime may be signed.
            return frame
        if seq_num and poss_dup != "Y":
            self._renewed[int(seq_num)] = sending_time
            if len(self._renewed) > _REMEMBERED:
                self._renewed.popitem(last=False)
        return restamped(frame, sending_time)
