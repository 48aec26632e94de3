"""Bytes as text, in whatever encoding they were saved."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]


def decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"it is not valid {encoding} text (byte {error.start}). It may be cut short, or "
                "need another encoding=."
            ) from None
    import charset_normalizer

    # A code page changes only names and units, so a wrong guess cannot change a number.
    matches = charset_normalizer.from_bytes(raw[:4000], cp_isolation=_CODE_PAGES)
    best = matches.best()
    western = not re.search(rb"[\x80-\xff]{3}", raw[:4000])
    return raw.decode("cp1252" if western or best is None else best.encoding, errors="replace")
