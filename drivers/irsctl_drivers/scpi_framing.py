"""Where a SCPI reply ends, and which part of it answers which query. No I/O."""

import re

BLANK = b" \t\r\n\0"
"""What may stand between two replies. Some instruments send a NUL after the line end."""

_BLOCK = re.compile(rb"[\s\0]*#([1-9])(\d+)")
_INDEFINITE = re.compile(rb"[\s\0]*#0")
_LINE_END = re.compile(rb"[\r\n]")
_STATUS_QUERIES = ("*OPC?", "*ESR?", "*STB?")
_STATUS = re.compile(rb"[\s\0]*\+?\d{1,3} *[;\r\n]")
_TRAILING_STATUS = re.compile(rb"(?:[;\r\n]\s*\+?\d{1,3} *)*[\s\0]*")
_TEXT_LINE = re.compile(rb"[ -~]+[\r\n\0]*")
_SHORTEST_FLOAT = 4


def block_span(reply: bytes | bytearray) -> slice | None:
    """Where the data of an IEEE 488.2 definite-length block lie, if `reply` starts one."""
    header = _BLOCK.match(reply)
    if header is None or len(header[2]) < (digits := int(header[1])):
        return None
    start = header.start(2) + digits
    return slice(start, start + int(header[2][:digits]))


def is_indefinite(reply: bytes | bytearray) -> bool:
    """A `#0` block states no length, and its data may hold line ends."""
    return bool(_INDEFINITE.match(reply))


def is_whole(reply: bytes | bytearray) -> bool:
    """A block is whole at its stated length, since its data may hold line ends."""
    if span := block_span(reply):
        return bool(len(reply) >= span.stop)
    if is_indefinite(reply):
        return reply.rstrip(b"\0").endswith((b"\n", b"\r"))
    return bool(_LINE_END.search(reply.lstrip(BLANK)))


def holds_more(reply: bytes) -> bool:
    """Whether a second reply follows the first."""
    if span := block_span(reply):
        return bool(reply[span.stop :].strip(BLANK))
    return not is_indefinite(reply) and bool(_LINE_END.search(reply.strip(BLANK)))


def block_data(reply: bytes) -> bytes | None:
    """The data of a block. None if the reply is no block, or if something else follows it."""
    if span := block_span(reply):
        is_sound = len(reply) >= span.stop and _TRAILING_STATUS.fullmatch(reply[span.stop :])
        return reply[span] if is_sound else None
    if not is_indefinite(reply):
        return None
    data = reply.lstrip(BLANK)[2:]
    if _TEXT_LINE.fullmatch(data):
        return data
    floats = data[: len(data) - len(data) % _SHORTEST_FLOAT]
    return data if data[len(floats) :].strip(b"\r\n\0") else floats


def answer_to(command: str, reply: bytes) -> bytes:
    """`reply` without an echo of `command`, and without the `1;` of a `*OPC?` in front."""
    reply = reply.lstrip(BLANK).removeprefix(command.encode()).lstrip(BLANK)
    queries = [part.strip().upper() for part in command.split(";") if "?" in part]
    for query in queries[:-1]:
        if query not in _STATUS_QUERIES or not (status := _STATUS.match(reply)):
            break
        reply = reply[status.end() :].lstrip(BLANK)
    return reply
