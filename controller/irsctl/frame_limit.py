"""Limits the length of a ZMQ message, in the bytes that a peer sends (ZMTP 3). No I/O.

libzmq limits the size of a frame, but it keeps any number of frames until their message ends.
"""

# A request is one frame, behind one more for each proxy that it passed.
MOST_FRAMES = 16
# Far more than the requests that a server keeps waiting, and under 100 KB in libzmq.
_MOST_UNANSWERED_FRAMES = 1024

_GREETING_BYTES = 64
_MORE, _LONG, _COMMAND = 1, 2, 4
_SHORT_HEADER_BYTES, _LONG_HEADER_BYTES = 2, 9
_EMPTY_LAST_FRAME = b"\0\0"


class FrameTooLarge(ValueError):
    """The connection must end."""


class FrameLimit:
    """For one connection. A message past the limit is cut short, and ends in an empty frame.

    CURVE hides where a message ends. There the limit is on what is sent without an answer.
    """

    def __init__(self, largest_bytes: int, encrypted: bool) -> None:
        self._largest_bytes, self._encrypted = largest_bytes, encrypted
        self._header = b""
        self._body_left, self._passes = _GREETING_BYTES, True
        self._frames = self._bytes = 0
        self._is_cut = False

    @property
    def must_wait(self) -> bool:
        """Whether nothing more may be passed on before the server has `answered`."""
        too_much = self._frames > _MOST_UNANSWERED_FRAMES or self._bytes > 2 * self._largest_bytes
        return self._encrypted and too_much

    def answered(self) -> None:
        if self._encrypted:
            self._frames = self._bytes = 0

    def admit(self, received: bytes) -> bytes:
        """What to pass on to the server."""
        data, at, passed = self._header + received, 0, []
        while at < len(data):
            if self._body_left:
                size = min(self._body_left, len(data) - at)
                if self._passes:
                    passed.append(data[at : at + size])
                self._body_left -= size
            else:
                size = _LONG_HEADER_BYTES if data[at] & _LONG else _SHORT_HEADER_BYTES
                if at + size > len(data):
                    break
                if header := self._begin_frame(data[at : at + size]):
                    passed.append(header)
            at += size
        self._header = data[at:]
        return b"".join(passed)

    def _begin_frame(self, header: bytes) -> bytes:
        flags, self._body_left = header[0], int.from_bytes(header[1:])
        if self._body_left > self._largest_bytes:
            raise FrameTooLarge
        self._passes = not self._is_cut
        if flags & (_COMMAND | _MORE) == _COMMAND and not self._encrypted:
            return header * self._passes  # A ping neither ends a message nor adds to it.
        self._frames += 1
        self._bytes += self._body_left
        if self._encrypted:
            return header
        if self._passes and (self._frames > MOST_FRAMES or self._bytes > self._largest_bytes):
            self._is_cut, self._passes, header = True, False, _EMPTY_LAST_FRAME
        elif not self._passes:
            header = b""
        if not flags & _MORE:
            self._frames, self._bytes, self._is_cut = 0, 0, False
        return header
