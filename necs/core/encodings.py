"""How the bytes of a user's file become text."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that are not UTF-8 arrive as surrogates; this takes each as Windows-1252.
WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark at the `start` of a file names."""
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    return next((name for mark, name in _MARKS if start.startswith(mark)), None)


def likely_encoding(start: bytes) -> str:
    """Return UTF-16 if nearly every other byte of an unmarked `start` is zero, and else UTF-8."""
    for name, zeros in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if any(start) and zeros.count(0) > 0.9 * len(zeros) > 0:
            return name
    return "utf-8-sig"


def decode(data: bytes) -> str:
    encoding = marked_encoding(data) or likely_encoding(data[:64])
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    return data.decode(encoding, errors).translate(WESTERN)
