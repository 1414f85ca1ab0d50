"""The text of a file, whichever editor saved it."""

import codecs
from pathlib import Path

# Where it differs from Latin-1. Python's codec refuses five codes that Windows lets pass.
WINDOWS_1252 = {
    code: letter for code in range(128, 160) if (letter := bytes([code]).decode("cp1252", "ignore"))
}


def read_unmarked(path: Path, size: int = -1) -> bytes:
    """The file's bytes without a byte-order mark, and in UTF-8 if the mark says UTF-16."""
    with path.open("rb") as file:
        data = file.read(size)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def decode(data: bytes) -> str:
    """Mesh formats declare no encoding: what is not UTF-8 is taken for Windows-1252."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1").translate(WINDOWS_1252)


def beginning(path: Path) -> str:
    return decode(read_unmarked(path, 1024)).lstrip()


def read_text(path: Path) -> str:
    """The file's text, with a line feed at the end of each line."""
    text = decode(read_unmarked(path)).removesuffix("\x1a")  # the end-of-file mark of DOS
    return text.replace("\r\n", "\n").replace("\r", "\n") + "\n"
