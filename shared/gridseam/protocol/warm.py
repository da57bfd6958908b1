"""A warm upload: a submission whose tables refer to those of an earlier one, its base.

It is only a way to carry the text. The coordinator puts the tables back, and then has the very bytes of the
whole submission, with the same digest. In place of a table's text stands

    {"like": DIGEST}                                   the base's table whose text has this SHA-256, or
    {"like": DIGEST, "runs": TABLE, "values": TABLE}   that table with changes.

`runs` are triples: take so many of `values`, and then copy from this position of the base's table so many.
A few rows start or cease to bind whenever loads move, so few large matrices stay the same to the byte.
"""

import gzip
import io
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gridseam.core.arrays import Floats, Ints
from gridseam.protocol.limits import MAX_REFERENCES, MAX_WARM_BYTES
from gridseam.protocol.packed import counts, from_text, to_text
from gridseam.protocol.submission import compress, digest_of

WARM_FORMS = ("factored",)
"""The forms of offer that have tables."""

# A shorter text costs no more than a reference to it.
_LONG = rb'"([^"]{256,}+)"'
_OWN_TABLE = re.compile(rb'"(\w++)":' + _LONG)
_ANY_TABLE = re.compile(rb":\s*+" + _LONG)
_REFERENCE = re.compile(
    rb'\{ "like" : "([0-9a-f]{64})" (?:, "runs" : "([^"]*+)" , "values" : "([^"]*+)" )?\}'.replace(
        b" ", rb"\s*+"
    )
)
_BLOCK = 4
_LOOK_AHEAD = 256
_ODD = 0x1E3779B97F4A7C15


def warm_body(body: bytes, base: bytes) -> bytes | None:
    """What to post for an `Upload.body` if the coordinator holds the body `base`. None: it saves nothing."""
    text, earlier = gzip.decompress(body), gzip.decompress(base)
    if max(len(text), len(earlier)) > MAX_WARM_BYTES:
        return None
    held: dict[bytes, list[bytes]] = defaultdict(list)
    for key, table in _OWN_TABLE.findall(earlier):
        held[key].append(table)

    def referring(found: re.Match[bytes]) -> bytes:
        key, table = found.groups()
        if not (held[key] and table.isascii()):  # in another script, a name can be as long as a table
            return found[0]
        # Of several parts' tables, the one nearest in length is likeliest to be its own.
        like = table if table in held[key] else min(held[key], key=lambda each: abs(len(each) - len(table)))
        reference = b'"%s":{"like":"%s"' % (key, digest_of(like).encode())
        if like == table:
            return reference + b"}"
        numbers = from_text(table)
        runs, values = _changes(numbers, from_text(like))
        if len(runs) + len(values) > len(numbers) / 2:
            return found[0]
        return reference + b',"runs":"%s","values":"%s"}' % (to_text(runs), to_text(values))

    short = _OWN_TABLE.sub(referring, text)
    return warm if short != text and len(warm := compress(short)) < len(body) else None


def _changes(numbers: Floats, old: Floats) -> tuple[Floats, Floats]:
    """The runs and the values that make `numbers` of `old`. As in rsync, blocks of `old` are looked for."""
    new_bits, old_bits = numbers.view(np.int64), old.view(np.int64)
    keys, blocks = np.unique(_block_keys(old_bits)[::_BLOCK], return_index=True)
    wanted, copied = _block_keys(new_bits), np.zeros(len(numbers), bool)
    runs, done, at = [], 0, 0
    while at < len(wanted):
        near = wanted[at : at + _LOOK_AHEAD]
        places = np.searchsorted(keys, near).clip(max=len(keys) - 1)
        if not len(hits := np.flatnonzero(keys[places] == near)):
            at += len(near)
            continue
        at, origin = at + int(hits[0]), _BLOCK * int(blocks[places[hits[0]]])
        before = _common(new_bits[done:at][::-1], old_bits[:origin][::-1])
        after = _common(new_bits[at:], old_bits[origin:])
        runs += [at - before - done, origin - before, before + after]
        copied[at - before : at + after] = True
        done, at = at + after, at + max(after, 1)
    return np.array([*runs, len(numbers) - done, 0, 0], dtype=float), numbers[~copied]


def _block_keys(bits: Ints) -> Ints:
    """A hash of the block that starts at each position."""
    mixed, count = bits ^ (bits >> 32), len(bits) - _BLOCK + 1
    keys = mixed[:count].copy()
    for shift in range(1, _BLOCK):
        keys *= _ODD
        keys += mixed[shift : shift + count]
    return keys


def _common(one: Ints, other: Ints) -> int:
    """For how long the two begin alike. It takes time in proportion to that."""
    length, at = min(len(one), len(other)), 0
    while at < length:
        end = min(2 * at + _LOOK_AHEAD, length)
        if len(differing := np.flatnonzero(one[at:end] != other[at:end])):
            return at + int(differing[0])
        at = end
    return length


def whole_text(text: bytes, base: bytes) -> bytes:
    """The JSON that a warm upload stands for. Raises ValueError, or OverflowError if it is too much."""
    whole = io.BytesIO()
    for piece in _pieces(text, base):
        if whole.tell() + len(piece) > MAX_WARM_BYTES:
            raise OverflowError
        whole.write(piece)
    return whole.getvalue()


def _pieces(text: bytes, base: bytes) -> Iterator[bytes | memoryview]:
    tables = (_group(found, 1) for found in _ANY_TABLE.finditer(base))
    held, at, read = {digest_of(table): table for table in tables}, 0, 0
    for count, found in enumerate(_REFERENCE.finditer(text), start=1):
        if (table := held.get(found[1].decode())) is None:
            raise ValueError(f"the base has no table with the digest {found[1].decode()}")
        read += len(table)  # a change takes the time to read its whole table, however little it copies
        if count > MAX_REFERENCES or read > 3 * MAX_WARM_BYTES:
            raise OverflowError
        if found.start(2) >= 0:
            table = memoryview(to_text(_changed(table, _group(found, 2), _group(found, 3))))
        yield from (memoryview(text)[at : found.start()], b'"', table, b'"')
        at = found.end()
    yield memoryview(text)[at:]


def _group(found: re.Match[bytes], number: int) -> memoryview:
    return memoryview(found.string)[found.start(number) : found.end(number)]


def _changed(*texts: memoryview) -> Floats:
    old, runs, values = map(from_text, texts)
    if len(runs) % 3:
        raise ValueError("`runs` must be triples")
    runs = counts("runs", runs, max(len(old), len(values)))
    taken, origins, copied = runs.astype(np.int32).reshape(-1, 3).T
    if taken.sum() != len(values) or (origins + copied > len(old)).any():
        raise ValueError("`runs` must place all `values`, and copy only from within the base's table")
    if (length := len(values) + int(copied.sum())) > MAX_WARM_BYTES * 3 // 32:
        raise OverflowError
    numbers, at, used = np.empty(length), 0, 0
    for new, origin, count in zip(taken.data, origins.data, copied.data, strict=True):
        numbers[at : at + new] = values[used : used + new]
        numbers[at + new : at + new + count] = old[origin : origin + count]
        at, used = at + new + count, used + new
    return numbers
