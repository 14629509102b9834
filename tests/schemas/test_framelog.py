import pytest

from gradless_schemas.errors import InputError
from gradless_schemas.folders import safe_name
from gradless_schemas.framelog import FrameWriter, frame, read_frames

PAYLOADS = [b"first", b"the second", b"third"]
WHOLE = b"".join(map(frame, PAYLOADS))


@pytest.mark.parametrize("padding", [b"", bytes(4096)], ids=["cut", "zero-filled"])
def test_a_tail_torn_at_any_byte_loses_only_the_torn_frame(tmp_path, padding):
    path = tmp_path / "log.bin"
    for cut in range(len(WHOLE)):
        path.write_bytes(WHOLE[:cut] + padding)
        kept = list(read_frames(path))
        expected = PAYLOADS[: (cut >= 13) + (cut >= 31)]
        assert [payload for payload, _ in kept] == expected
        writer = FrameWriter(path, kept[-1][1] if kept else 0)
        writer.append(b"next")
        writer.flush()
        writer.close()
        assert [payload for payload, _ in read_frames(path)] == [*expected, b"next"]


@pytest.mark.parametrize("at", range(13, 31))
def test_damage_before_the_tail_is_refused_and_not_cut_away(tmp_path, at):
    path = tmp_path / "log.bin"
    path.write_bytes(WHOLE[:at] + bytes([WHOLE[at] ^ 0x10]) + WHOLE[at + 1 :])
    with pytest.raises(InputError, match="damaged at byte 13"):
        list(read_frames(path))


def test_names_become_distinct_single_folders():
    names = ["a/b", "a%2Fb", "..", ".", "5th Edition", "%2E"]
    folders = {safe_name(name) for name in names}
    assert len(folders) == len(names)
    assert not any("/" in folder or folder.startswith(".") for folder in folders)
