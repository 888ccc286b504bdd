"""Seeded fuzzing: damage is refused by name, and nothing that passes the checksum can crash."""

import hashlib
import random
import struct
import zlib

import numpy as np
import pytest

from ecgstream.codecs.binary import FormatError, varint
from ecgstream.codecs.frames import MAX_FRAME_BYTES, MAX_FRAME_VALUES, decode_frame
from ecgstream.codecs.signature.bank import Bank, default_bank
from ecgstream.store.archive import open_archive
from ecgstream.store.banks import read_bank
from tests.codecs.make_golden import BANK, GOLDEN

FRAMES = sorted(GOLDEN.glob("*.frame"))
ARCHIVES = sorted(GOLDEN.glob("*.ecgz"))
BANKS = [read_bank(BANK)]


def name_of(path):
    return path.stem


def mutations(data, count):
    """Copies with bytes flipped, replaced, added or taken out, more often near the start."""
    dice = random.Random(zlib.crc32(data))
    while count:
        place = dice.randrange(min(len(data), dice.choice([24, len(data)])))
        size = dice.choice([1, 1, 2, 9])
        removed, added = dice.choice(
            [
                (1, bytes([data[place] ^ 1 << dice.randrange(8)])),
                (size, dice.randbytes(size)),
                (size, dice.choice([b"\0", b"\xff"]) * size),
                (size, b""),
                (0, dice.randbytes(size)),
            ]
        )
        if (mutant := data[:place] + added + data[place + removed :]) != data:
            count -= 1
            yield mutant


def sealed(message):
    return message + struct.pack("<I", zlib.crc32(message))


def split_sections(archive):
    """Each section's bytes, its checksum included."""
    sections, place = [], 5
    while place < len(archive):
        size = 9 + int.from_bytes(archive[place + 1 : place + 5], "little")
        sections.append(archive[place : place + size])
        place += size
    return sections


def sealed_archive(sections):
    archive, checksum = b"ECGZ\1", 0
    for kind, content in sections:
        section = struct.pack("<cI", kind, len(content)) + content
        checksum = zlib.crc32(section, checksum)
        archive += section + struct.pack("<I", checksum)
    return archive


@pytest.fixture
def read_archive(tmp_path):
    def read(data):
        (tmp_path / "archive").write_bytes(data)
        return list(open_archive(tmp_path / "archive", BANKS).blocks())

    return read


@pytest.mark.parametrize("path", FRAMES, ids=name_of)
def test_every_cut_and_any_damage_of_a_frame_is_refused(path):
    payload = path.read_bytes()
    for damaged in [*(payload[:size] for size in range(len(payload))), *mutations(payload, 1000)]:
        with pytest.raises(FormatError, match=r"frame refused: .*cut short"):
            decode_frame(damaged, BANKS)


@pytest.mark.parametrize("path", FRAMES, ids=name_of)
def test_a_malformed_frame_with_a_sound_checksum_is_refused_or_harmless(path):
    refused = 0
    for mutant in mutations(path.read_bytes()[:-4], 600):
        try:
            samples = decode_frame(sealed(mutant), BANKS).block.samples
        except FormatError:
            refused += 1
        else:
            assert samples.size <= MAX_FRAME_VALUES
            assert not np.isinf(samples).any()
    assert refused > 100


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (bytes(MAX_FRAME_BYTES + 1), "oversized"),
        (sealed(b"\x10\0name\x64\0" + varint(2**40) + b"\0"), "oversized"),
        (sealed(b"\x20\0name\x64\0\0"), "version 2"),
        (sealed(b"\x18\0name\x64\0\0"), "flag"),
        (sealed(b"\x10\xe0name\x64\0\0"), "codec, number 7"),
        (sealed(b"\x10\0name\x01\0\0"), "sample rate"),
        (b'{"type": "beat", "bed": "1"}', "not a frame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_frame_is_refused_by_name(payload, cause):
    with pytest.raises(FormatError, match=cause):
        decode_frame(payload)


@pytest.mark.parametrize("path", ARCHIVES, ids=name_of)
def test_any_cut_or_damage_of_an_archive_is_refused(path, read_archive):
    archive = path.read_bytes()
    for size in [*range(4, 70), *range(len(archive) - 50, len(archive))]:
        with pytest.raises(FormatError, match="cut short"):
            read_archive(archive[:size])
    for damaged in mutations(archive, 300):
        with pytest.raises(FormatError, match=r"refused.*(corrupted|oversized|version|not an)"):
            read_archive(damaged)


def test_sections_cannot_be_dropped_repeated_or_moved(read_archive):
    archive = (GOLDEN / "wavelet-two-chunks.ecgz").read_bytes()
    sections = split_sections(archive)
    assert len(read_archive(archive[:5] + b"".join(sections))) == 2
    for order in ([0, 1, 3], [0, 2, 1, 3], [0, 1, 1, 2, 3], [0, 1, 2], [0, 1, 2, 3, 3]):
        with pytest.raises(FormatError, match="refused"):
            read_archive(archive[:5] + b"".join(sections[index] for index in order))


@pytest.mark.parametrize("path", ARCHIVES, ids=name_of)
def test_a_malformed_archive_with_sound_checksums_is_refused_or_harmless(path, read_archive):
    sections = [(each[:1], each[5:-4]) for each in split_sections(path.read_bytes())]
    refused = 0
    for index, (kind, content) in enumerate(sections):
        for mutant in mutations(content, 60):
            archive = sealed_archive([*sections[:index], (kind, mutant), *sections[index + 1 :]])
            try:
                assert not any(np.isinf(block.samples).any() for block in read_archive(archive))
            except FormatError:
                refused += 1
    assert refused > 50


def test_an_oversized_archive_is_refused_before_it_is_read(read_archive):
    header = split_sections((GOLDEN / "lossless.ecgz").read_bytes())[0][5:-4]
    with pytest.raises(FormatError, match="oversized"):
        read_archive(sealed_archive([(b"H", header), (b"C", varint(2**50) + b"\0")]))
    with pytest.raises(FormatError, match="oversized"):
        read_archive(b"ECGZ\1H\xff\xff\xff\xff")


@pytest.mark.parametrize("bank", [default_bank(), *BANKS], ids=["shipped", "published"])
def test_a_damaged_bank_is_refused_and_a_malformed_one_cannot_crash(bank):
    for damaged in mutations(bank.to_bytes(), 200):
        with pytest.raises(FormatError, match=r"cut short or corrupted|not a bank"):
            Bank.from_bytes(damaged)
    for mutant in mutations(bank.to_bytes()[:-32], 200):
        data = mutant + hashlib.sha256(mutant).digest()
        try:
            other = Bank.from_bytes(data)
        except FormatError:
            continue
        assert other.digest != bank.digest
        assert (np.diff(other.cumulative) > 0).all()
