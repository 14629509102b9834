import codecs

import pytest

from gradless.loading.document import read_text
from gradless_schemas.errors import InputError


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('unit = "°C"\r\n\r\n'.encode() + b"# caf\xe9", 'line 1 has UTF-8, but line 3 has the byte 0xE9, which is "é"'),
        (b"# 5 \x96 7\n" + 'unit = "°C"'.encode(), "line 2 has UTF-8, but line 1 has the byte 0x96"),
        ('unit = "°C" # '.encode() + b"\xb5", "line 1 has UTF-8, but line 1 has the byte 0xB5"),
        (codecs.BOM_UTF8 + b'\nunit = "\xb0C"', "line 2 has the byte 0xB0"),
    ],
)
def test_mixed_encodings_are_refused_by_line(tmp_path, data, message):
    (tmp_path / "run.toml").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "run.toml")
