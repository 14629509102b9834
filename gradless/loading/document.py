"""Text files as people save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from gradless_schemas.errors import InputError
from gradless_schemas.limits import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HINTS = (
    (r"[“”‘’]", "Use straight quotes, not typographic ones"),
    (r"\u00a0", "Replace the no-break space with a plain one"),
    (r"=\s*-?\d+,\d", "Write a decimal point, not a comma"),
    (r'"[^"]*\\', "Write a path with / in place of \\"),
    (r"^[^=\[]*$", "Each line is `key = value` or `[table]`, and a comment starts with #"),
    (r"=\s*[A-Za-z]", "Put text in quotes, and write true and false in lower case"),
)


def read_text(path: Path) -> str:
    """With \\n for line ends, whatever the encoding and the platform that wrote it."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB. Is it the right file?")
    text = _decode(data, path)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file, or is cut short. Save it as plain text in UTF-8")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _decode(data: bytes, path: Path) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data:
        encodings = ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    if not encodings:
        _refuse_mixed_encodings(data, path)
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeError:
            continue
    return None


def _refuse_mixed_encodings(data: bytes, path: Path) -> None:
    """Read as Windows-1252 for the sake of one byte, a file's UTF-8 would change without a word: °C to Â°C."""
    lines = [line.decode(errors="surrogateescape") for line in data.splitlines()]
    stray, sound = (
        next((number for number, line in enumerate(lines, 1) if re.search(pattern, line)), None)
        for pattern in ("[\udc80-\udcff]", "[^\x00-\x7f\udc80-\udcff]")
    )
    if stray and sound:
        byte = next(ord(character) - 0xDC00 for character in lines[stray - 1] if "\udc80" <= character <= "\udcff")
        character = bytes([byte]).decode("cp1252", "replace")
        raise InputError(
            f"{path} mixes two encodings: line {sound} has UTF-8, but line {stray} has the byte 0x{byte:02X}, which is "
            f'"{character}" in Windows-1252. Type that character again, and save as UTF-8'
        )


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1][:500] if place else "="
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "Mend the TOML there")
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None
