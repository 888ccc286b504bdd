import pytest

from ecgstream import formats
from ecgstream.errors import InputError
from ecgstream.formats.text import open_text
from ecgstream.sources.recordings import open_recording

TABLE = "time (s),ECG (mV)\n" + "".join(f"{i / 250},{i % 50 / 50}\n" for i in range(500))


def open_toy(path, options):
    """The toy format is a table of text behind the four bytes that start a zip archive."""
    table = path.with_name("unpacked.csv")
    table.write_bytes(path.read_bytes()[4:])
    return open_text(table, options)


@pytest.mark.parametrize(("name", "by_content"), [("night.TOY", False), ("night.bin", True)])
def test_a_line_in_the_table_opens_a_new_format(tmp_path, monkeypatch, name, by_content):
    path = tmp_path / name
    path.write_bytes(b"PK\x03\x04" + TABLE.encode())
    with pytest.raises(InputError, match="zip archive"):
        open_recording(path)

    has_content = (lambda _, opening: opening.startswith(b"PK")) if by_content else None
    toy = formats.FileFormat("toy", (".toy",), open_toy, has_content)
    monkeypatch.setattr(formats, "FORMATS", (*formats.FORMATS, toy))
    recording = open_recording(path)
    assert (recording.name, recording.info.fs, len(recording.read())) == ("night", 250, 500)
