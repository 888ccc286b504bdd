"""docs/formats.md in plain Python, sharing nothing with the package. It trusts its input."""

import hashlib
import io
import math
import struct
import zlib
from bisect import bisect_right
from collections import defaultdict
from itertools import accumulate
from types import SimpleNamespace


class Fields(io.BytesIO):
    def unpack(self, layout):
        return struct.unpack(f"<{layout}", self.read(struct.calcsize(f"<{layout}")))

    def u8(self):
        return self.read(1)[0]

    def varint(self):
        byte = self.u8()
        return byte if byte < 128 else byte - 128 + 128 * self.varint()

    def number(self):
        return self.varint() or self.unpack("d")[0]

    def table(self, letter, rows, columns):
        return [self.unpack(f"{columns}{letter}") for _ in range(rows)]


class RangeDecoder:
    def __init__(self, data, priors=()):
        self.data = io.BytesIO(data + bytes(5))
        self.low, self.range = int.from_bytes(self.data.read(6)), 2**48
        self.contexts = defaultdict(lambda: (32768, 2), {c: (p, 40) for c, p in enumerate(priors)})

    def narrow(self, offset, size):
        self.low, self.range = self.low - offset, size
        while self.range < 2**40:
            self.low, self.range = self.low * 256 + self.data.read(1)[0], self.range * 256

    def bit(self, c):
        p, seen = self.contexts[c]
        split = (self.range >> 16) * p
        if bit := self.low >= split:
            self.narrow(split, self.range - split)
            p = max(p - p // (seen + 2), 32)
        else:
            self.narrow(0, split)
            p = min(p + (65536 - p) // (seen + 2), 65504)
        self.contexts[c] = p, min(seen + 1, 255)
        return bit

    def bits(self, n):
        if n == 0:
            return 0
        w = min(n, 16)
        share = self.range >> w
        part = self.low // share
        self.narrow(part * share, share)
        return (part << (n - w)) + self.bits(n - w)

    def symbol(self, t):
        share = self.range >> 24
        s = bisect_right(t, self.low // share) - 1
        self.narrow(share * t[s], share * (t[s + 1] - t[s]))
        return s

    def count(self, c):
        for k in range(14):
            if not self.bit(c + k):
                return k
        w = 0
        while w < 44 and self.bits(1):
            w += 1
        return 13 + 2**w + self.bits(w)

    def magnitude(self, c, n):
        return (self.count(c) << n) + self.bits(n)

    def signed(self, c, n):
        m = self.magnitude(c, n)
        return -m if m and self.bits(1) else m

    def finish(self):
        assert not self.data.read()


def scale(v):
    return v if v < 4 else 2 + scale(v >> 1)


def round_shift(x, n):
    return (x + (1 << (n - 1))) >> n


def clamp(x, limit):
    return max(-limit, min(x, limit))


def sign(x):
    return (x > 0) - (x < 0)


def dot(a, b):
    return sum(x * y for x, y in zip(a, b, strict=True))


def read_bank(data):
    assert hashlib.sha256(data[:-32]).digest() == data[-32:]
    fields = Fields(data)
    assert fields.read(5) == b"ECGB\1"
    refined = fields.u8()
    length, s, e, credit = (fields.varint() for _ in range(4))
    fields.read(credit)
    return SimpleNamespace(
        hash=data[-32:],
        length=length,
        signatures=fields.table("h", s, length),
        envelopes=fields.table("h", e, length),
        gains=fields.unpack("32i"),
        predictor=fields.table("h", length, length) if refined else None,
        popularity=fields.table("B", 4, s * e) if refined else None,
        priors=fields.unpack("909H") if refined else (),
    )


def predict(predictor, x, lag):
    length = len(predictor)
    before = [x[j] - (x[j - lag] if lag else 0) for j in range(-length, 0)]
    return [
        round_shift(dot(predictor[i], before), 12) + (x[i - lag] if lag else 0)
        for i in range(length)
    ]


def plus_term(frame, bank, s, e, gain):
    p = [(a * b) >> 12 for a, b in zip(bank.signatures[s], bank.envelopes[e], strict=True)]
    factor = (gain << 20) // max(math.isqrt(dot(p, p)), 1)
    return [x + round_shift(each * factor, 20) for x, each in zip(frame, p, strict=True)]


def lossless(fields, n, bank):
    form = fields.u8()
    if form == 0:
        return list(fields.unpack(f"{n}d"))
    g = fields.number()
    coder = RangeDecoder(fields.read())
    w, d, recent, usual = [[r * 28672] + [0] * 15 for r in range(3)], [0] * 16, 64, 64
    x = [coder.signed(0, 8)]
    while len(x) < n:
        steep = 16 * abs(d[0] + d[1])
        r = (steep > 3 * usual) + (steep > 8 * usual)
        total, v = dot(w[r], d), scale((recent + usual) >> 3)
        miss = coder.signed(14 * (16 * r + min(v, 15)), max(v // 2 - 2, 0))
        x.append(x[-1] + round_shift(total, 16) + miss)
        slope = clamp(x[-1] - x[-2], 2**20)
        pull = (((slope << 16) - total) << 8) // (16 + dot(d, d))
        w[r] = [clamp(w[r][j] + ((pull * d[j]) >> 14), 2**19) for j in range(16)]
        d = [slope, *d[:-1]]
        size = 16 * min(abs(miss), 2**40)
        recent += (size - recent) >> 2
        usual += (size - usual) >> 5
    samples = [count * float(g) if form == 1 else count / float(g) for count in x]
    if form == 3:
        patterns = struct.unpack(f"{n}q", struct.pack(f"{n}d", *samples))
        nudged = [pattern + coder.signed(672, 0) for pattern in patterns]
        samples = list(struct.unpack(f"{n}d", struct.pack(f"{n}q", *nudged)))
    coder.finish()
    return samples


def pair_table(popularity):
    weights = [(8 + b % 8) << (b // 8) for b in popularity]
    spare, total = 2**24 - len(weights), sum(weights)
    return [0, *accumulate(1 + weight * spare // total for weight in weights)]


def signature_lag(coder, state, last_lag):
    if not coder.bit(15 + state):
        return 0
    if coder.bit(23 + state):
        return last_lag
    return last_lag + coder.signed(32, 0) if coder.bit(31) else coder.bits(13)


def signature(fields, n, bank):
    bound = fields.number()
    if bound == 0:
        return lossless(fields, n, bank)
    length, envelopes = bank.length, min(len(bank.envelopes), 1024)
    predictor = bank.predictor or [[0] * (length - 1) + [4096]] * length
    flat = [[0] * (min(len(bank.signatures), 16) * envelopes)] * 4
    tables = [pair_table(row) for row in bank.popularity or flat]
    gains = [0, *accumulate(range(63), lambda g, _: g + 56 + g // 8, initial=112)]
    coder = RangeDecoder(fields.read(), bank.priors)
    echoes, x = coder.bit(0), [16 * coder.signed(1, 4)] * length
    lag = last_lag = busy = echo = kind = usual = 0
    while len(x) < length + n:
        if echoes:
            lag = signature_lag(coder, 2 * busy + (echo > 1), last_lag)
            echo, last_lag = 1 if lag == 0 else 2 if lag == last_lag else 3, lag or last_lag
        frame, terms, now_busy = predict(predictor, x, lag), 0, 0
        while terms < 3 and coder.bit(46 + 3 * (4 * echo + busy) + terms):
            tree, node = 8 if terms else 2 * busy + (echo > 1), 1
            for _ in range(6):
                node = 2 * node + coder.bit(94 + 64 * tree + node)
            level = node - 63
            gain = -gains[level] if coder.bits(1) else gains[level]
            table = 3 if terms else (level > 3) + (level > 10)
            frame = plus_term(frame, bank, *divmod(coder.symbol(tables[table]), envelopes), gain)
            now_busy, terms = now_busy or table + 1, terms + 1
        busy = now_busy
        if coder.bit(670 + 3 * terms + kind):
            kind, offset = 1 + coder.bit(682 + kind), 0
            for i in range(length):
                v = scale(usual >> 2)
                q = coder.signed(685 + 14 * (8 * (kind - 1) + min(v, 7)), max(v // 2 - 3, 0))
                usual += (16 * min(abs(q), 2**40) - usual) >> 2
                offset = offset + 127 * q if kind == 2 else 127 * q - 40 * sign(q)
                frame[i] += offset
        else:
            kind = usual = 0
        x += frame
    coder.finish()
    return [value * (bound / 64000) for value in x[length : length + n]]


def signature_fixed(fields, n, bank):
    k, zigzag = fields.varint(), fields.varint()
    centre = -(zigzag + 1) // 2 if zigzag % 2 else zigzag // 2
    packed = io.StringIO("".join(f"{byte:08b}" for byte in fields.read()))

    def bits(count):
        return int("0" + packed.read(count), 2)

    length = bank.length
    x = [0] * length
    while len(x) < length + n:
        code = bits(6)
        if code == 32:
            frame = [8 * bits(12) - 16384 for _ in range(length)]
        else:
            s, e = (bits(math.ceil(math.log2(len(v)))) for v in (bank.signatures, bank.envelopes))
            gain = bank.gains[code] if code < 32 else -bank.gains[code - 32]
            frame = predict(bank.predictor, x, 0) if bank.predictor else [0] * length
            frame = plus_term(frame, bank, s, e, gain)
        x += [clamp(value, 16384) for value in frame]
    assert len(packed.read()) < 8
    full_scale = (8 + k % 8) * 2.0 ** (k // 8 - 13)
    return [(value / 16384 + centre / 256) * full_scale for value in x[length : length + n]]


def wavelet_band(coder, b, size, above):
    band, above, usual = defaultdict(int), defaultdict(int, enumerate(above)), 0
    for i in range(size):
        near = band[i - 1], band[i - 2], above[i // 2], above[i // 2 + (1 if i % 2 else -1)]
        v = scale(dot((4, 2, 3, 2), map(abs, near)) + (usual >> 6))
        m = coder.magnitude(386 * b + 14 * min(v, 15), max(v // 2 - 6, 0))
        signs = i % 2
        for each in near:
            signs = 3 * signs + sign(each) + 1
        band[i] = -m if m and coder.bit(386 * b + 224 + signs) else m
        usual += (256 * m - usual) >> 4
    return [band[i] for i in range(size)]


def wavelet(fields, n, bank):
    step = fields.number()
    if step == 0:
        return lossless(fields, n, bank)
    sizes = [n]
    for _ in range(fields.u8()):
        sizes[:1] = (sizes[0] + 1) // 2, sizes[0] // 2
    coder, bands = RangeDecoder(fields.read()), []
    for b, size in enumerate(sizes):
        bands.append(wavelet_band(coder, b, size, bands[-1] if b >= 2 else []))
    coder.finish()

    def lift(part, factor, other, shift):
        def at(i):
            return other[max(0, min(i, len(other) - 1))]

        return [
            value - round_shift(factor * (at(i + shift) + at(i + shift + 1)), 16)
            for i, value in enumerate(part)
        ]

    low = [256 * value for value in accumulate(bands[0])]
    for band in bands[1:]:
        low = [round_shift(57007 * value, 16) for value in low]
        high = [round_shift(75340 * 256 * value, 16) for value in band]
        for a, b in (29066, 57862), (-3472, -103949):
            low = lift(low, a, high, -1)
            high = lift(high, b, low, 0)
        low = [(low, high)[i % 2][i // 2] for i in range(len(low) + len(high))]
    return [value * (step / 256000) for value in low]


def body(fields, rows, leads, has_gaps, codec, bank):
    """A list of samples for each lead."""
    decode = (lossless, signature, signature_fixed, wavelet)[codec]
    decoded = []
    for lead in range(leads):
        valid, is_valid = [] if has_gaps else [True] * rows, True
        while len(valid) < rows:
            valid += [is_valid] * fields.varint()
            is_valid = not is_valid
        data = fields.read(fields.varint() if lead < leads - 1 else None)
        samples = iter(decode(Fields(data), sum(valid), bank) if any(valid) else ())
        decoded.append([next(samples) if each else math.nan for each in valid])
    return decoded


def find_bank(fields, codec, size, banks):
    if codec not in (1, 2):
        return None
    name = fields.read(size)
    return next(bank for bank in banks if bank.hash.startswith(name))


def decode_frame(data, banks):
    assert zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
    fields = Fields(data[:-4])
    (version, flags), (codec, last_lead) = divmod(fields.u8(), 16), divmod(fields.u8(), 32)
    assert version == 1
    bank = find_bank(fields, codec, 2, banks)
    header = {"stream": fields.read(4).hex(), "fs": fields.number(), "start": fields.varint()}
    header |= {"heart": "fetal" if flags & 1 else "patient", "leads_off": bool(flags & 2)}
    return header, body(fields, fields.varint(), last_lead + 1, flags & 4, codec, bank)


def decode_archive(data, banks):
    file, covered, sections = Fields(data), b"", []
    assert file.read(5) == b"ECGZ\1"
    while start := file.read(5):
        content = file.read(int.from_bytes(start[1:], "little"))
        covered += start + content
        assert file.unpack("I") == (zlib.crc32(covered),)
        sections.append(Fields(content))
    fields, *chunks, _ = sections
    codec = fields.u8()
    bank = find_bank(fields, codec, 8, banks)
    header = {"fs": fields.number(), "calibrated": bool(fields.u8()), "leads": [], "units": []}
    for _ in range(fields.u8()):
        header["leads"].append(fields.read(fields.varint()).decode())
        header["units"].append(("mV", "uV", "V", "nV")[fields.u8()])
        fields.number()
    leads = [[] for _ in header["leads"]]
    for chunk in chunks:
        decoded = body(chunk, chunk.varint(), len(leads), chunk.u8(), codec, bank)
        leads = [before + more for before, more in zip(leads, decoded, strict=True)]
    return header, leads
