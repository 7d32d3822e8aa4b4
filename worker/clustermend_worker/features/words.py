"""Normalizing text and splitting it into words, in any script."""

import re
import unicodedata
from functools import cache

# Thai, Lao, Myanmar, Khmer, kana and Han put no spaces between words.
_UNSPACED_SCRIPTS = (
    "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u4dbf\u4e00-\u9fff"
    "\U00020000-\U000323af"
)
_UNSPACED_RUN = re.compile(f"[{_UNSPACED_SCRIPTS}]+")
_ASCII_WORD = re.compile(r"\w\w+")
# This undoes what word processors and fixed-width exports do to text. Typographic quotes and dashes
# become ASCII, NUL becomes a space, and invisible characters are deleted.
_PLAIN_TYPOGRAPHY = str.maketrans("‘’‚ʼ“”„‐‑‒–—−\0", "''''\"\"\"------ ", "\xad\u200b\u2060\ufeff")
_ACCENT = re.compile("[\u0300-\u036f]")


def fold_text(text: str) -> str:
    """Return the text case-folded, in Unicode's NFKC form, and with plain quotes and dashes."""
    if text.isascii():
        return text.lower().replace("\0", " ")
    return unicodedata.normalize("NFKC", text).casefold().translate(_PLAIN_TYPOGRAPHY)


def strip_accents(text: str) -> str:
    """Return the text without diacritics, so that "café" becomes "cafe"."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ACCENT.sub("", unicodedata.normalize("NFD", text)))


def split_words(text: str) -> list[str]:
    """Return the words that have at least two characters.

    In a script without spaces, each pair of adjacent characters counts as a word, and so does a
    character that stands alone. Those words come last.
    """
    if text.isascii():
        return _ASCII_WORD.findall(text)
    runs = _UNSPACED_RUN.findall(text)
    bigrams = [run[i : i + 2] for run in runs for i in range(max(len(run) - 1, 1))]
    return _unicode_word_pattern().findall(_UNSPACED_RUN.sub(" ", text)) + bigrams


@cache
def _unicode_word_pattern() -> re.Pattern[str]:
    # \w leaves out combining marks, which are the vowels of Indic scripts.
    marks = [c for c in map(chr, range(0x300, 0x10000)) if unicodedata.category(c) in ("Mn", "Mc")]
    return re.compile(rf"\w[\w{''.join(marks)}]+")


def normalize_id(name: str) -> str:
    """Remove what a program may change when it treats an id as a number: "007" and "7.0" give "7".

    Ids are always compared as written. This form only serves to point out ids that look alike.
    """
    return name.strip().casefold().removesuffix(".0").lstrip("0")
