"""Text as words, in any script, whatever its case."""

import re
import unicodedata
from functools import cache

# Thai, Lao, Myanmar, Khmer, kana and Han put no spaces between words.
_UNSPACED = (
    "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u4dbf\u4e00-\u9fff"
    "\U00020000-\U000323af"
)
_UNSPACED_RUN = re.compile(f"[{_UNSPACED}]+")
_ASCII_WORD = re.compile(r"\w\w+")
# What a word processor or a fixed-width export does to text is undone.
_AS_TYPED = str.maketrans("‘’‚ʼ“”„‐‑‒–—−\0", "''''\"\"\"------ ", "\xad\u200b\u2060\ufeff")
_ACCENT = re.compile("[\u0300-\u036f]")


def folded(text: str) -> str:
    if text.isascii():
        return text.lower().replace("\0", " ")
    return unicodedata.normalize("NFKC", text).casefold().translate(_AS_TYPED)


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ACCENT.sub("", unicodedata.normalize("NFD", text)))


def split_words(text: str) -> list[str]:
    """Words of two characters or more. In a script without spaces, each two neighbours are one."""
    if text.isascii():
        return _ASCII_WORD.findall(text)
    runs = _UNSPACED_RUN.findall(text)
    pairs = [run[i : i + 2] for run in runs for i in range(max(len(run) - 1, 1))]
    return _any_word().findall(_UNSPACED_RUN.sub(" ", text)) + pairs


@cache
def _any_word() -> re.Pattern[str]:
    # \w leaves out combining marks, which are the vowels of Indic scripts.
    marks = [c for c in map(chr, range(0x300, 0x10000)) if unicodedata.category(c) in ("Mn", "Mc")]
    return re.compile(rf"\w[\w{''.join(marks)}]+")


def bare(name: str) -> str:
    """An id without what a program may change when it takes it for a number."""
    return name.strip().casefold().removesuffix(".0").lstrip("0")
