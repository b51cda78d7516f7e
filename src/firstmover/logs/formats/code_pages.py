"""Which code page a file is in, if it is not Unicode.

Digits and separators are the same in every code page, so a wrong guess cannot change a number.
It can garble a label, and a few short labels are too little for statistics of whole languages.
So each reading is judged by whether its words could be words at all.
"""

import re
import unicodedata
from collections.abc import Sequence

#: Each with the letters beyond ASCII of the languages that use it. The commonest come first.
_WESTERN = (
    "äöüß", "àâæçéèêëîïôœùûü", "áéíñóúü", "áâãàçéêíóôõú", "àèéìòù", "åäöé", "æøåé", "áðéíóúýþæö",
)  # fmt: skip
_RUSSIAN = "абвгдеёжзийклмнопрстуфхцчшщъыьэюя"
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľňóôšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1251": (_RUSSIAN + "ґєіїўђјљњћџ",),
    "cp932": (),
    "gb18030": (),
    "cp949": (),
    "cp950": (),
    "cp1254": ("çğıi̇öşüâ",),
    "cp1253": ("αβγδεζηθικλμνξοπρστυφχψωςάέήίόύώϊϋΐΰ",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
    "cp1255": ("".join(map(chr, range(0x5D0, 0x5EB))),),
    "cp1256": ("".join(map(chr, range(0x621, 0x64B))) + "پچژگک",),
    "cp874": ("".join(map(chr, range(0xE01, 0xE4F))),),
    "mac_roman": _WESTERN,
    "cp850": _WESTERN,
    "cp866": (_RUSSIAN,),
    "cp437": _WESTERN,
    "iso8859_15": _WESTERN,
}
#: For code pages of two bytes a letter: the ranges of first bytes that hold the everyday letters.
_EVERYDAY = {
    "cp932": ((0x81, 0x83), (0x88, 0x98)),
    "gb18030": ((0xA1, 0xA3), (0xB0, 0xD7)),
    "cp949": ((0xA1, 0xA1), (0xB0, 0xC8)),
    "cp950": ((0xA1, 0xA1), (0xA4, 0xC6)),
}
#: Only these are common enough to cast doubt on a reading that makes sense.
_COMMON = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
    "cp1254",
    "mac_roman",
)
_MONEY = re.compile(r"[€£¥]\s?\d|\d\s?[€£¥]|\d\xa0\d")
_SIGNS = r"[\x00-@\[-`{-\x7f\xa0‘’“”–—…€°®©™·]+|£(?=\s?\d)"
_KATAKANA = re.compile("[ｦｱ-ﾝ]([ｦｱ-ﾝｰ]|(?<=[ｳｶ-ﾄﾊ-ﾎ])[ﾞﾟ]|(?<=[ｱ-ﾟ])[ｧ-ｯ])+")
#: What no word has, though each letter is in some alphabet.
_UNLIKELY = re.compile(r".þ|^[ðýъьς]|[sz]ź|[^\x00-\x7f]{4}[a-z]|[a-z][^\x00-\x7f]{4}")
_SAMPLE = 200_000


def likely_code_pages(data: bytes, words: Sequence[str]) -> tuple[str, ...]:
    """The likeliest; and after it another, if the file's letters do not settle the matter."""
    accented = [unicodedata.normalize("NFC", w).casefold() for w in words if not w.isascii()][:200]
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())
    cells = dict.fromkeys(
        x for x in re.split(rb"[\n,;\t]", lines[: 20 * _SAMPLE]) if not x.isascii()
    )
    sample = b"\n".join(list(cells)[:300])[:_SAMPLE]
    # The file may also be UTF-8 with a stray byte, in a cell that is never read.
    texts = {page: sample.decode(page, errors="replace") for page in (*_ALPHABETS, "utf-8")}

    def merit(page: str) -> tuple[int, int, float]:
        text = texts[page]
        named = sum(word in text.casefold() for word in accented)
        return named, len(_MONEY.findall(text)), _sense(text, page)

    merits = {page: merit(page) for page in texts}
    tied = [page for page in texts if merits[page] == max(merits.values())]
    best = _by_language(lines[:_SAMPLE], tied) or tied[0]
    named, _, sense = merits[best]
    rivals = [page for page in _COMMON if texts[page] != texts[best]]
    rival = max(rivals, key=merits.__getitem__, default=best)
    in_doubt = sense < 0.8 or (merits[rival][:2] == merits[best][:2] and merits[rival][2] >= 0.8)
    return (best, rival) if in_doubt and not named else (best,)


def _by_language(sample: bytes, pages: list[str]) -> str | None:
    """Break a tie, as between Korean and Chinese, by the frequencies of letters."""
    if len(pages) == 1 or pages[0] == "cp1252":
        return None
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=pages).best()
    return None if guess is None or pages[0] in guess.could_be_from_charset else guess.encoding


def _sense(text: str, page: str) -> float:
    """The share of the cells beyond ASCII whose every word could be one."""
    cells = [[w for w in re.split(_SIGNS, cell) if not w.isascii()] for cell in text.split("\n")]
    return sum(all(_is_word(word, page) for word in words) for words in cells) / len(cells)


def _is_word(word: str, page: str) -> bool:
    beyond = [letter for letter in word if not letter.isascii()]
    if "\ufffd" in word or page == "utf-8":
        return "\ufffd" not in word
    if page in _EVERYDAY:
        # A Latin word with an accent turns into ASCII with one such letter in it.
        if len(beyond) < 2 and (len(word) > 1 or page != "cp932"):
            return False
        if page == "cp932" and _KATAKANA.fullmatch(word):
            return "ﾞ" in word or "ｰ" in word
        pairs = [letter.encode(page, errors="replace") for letter in beyond]
        return all(
            len(pair) == 2
            and (page in ("cp932", "cp950") or pair[1] > 0xA0)
            and any(low <= pair[0] <= high for low, high in _EVERYDAY[page])
            for pair in pairs
        )
    letters = set("".join(beyond).lower())
    if not any(letters <= set(alphabet) for alphabet in _ALPHABETS[page]):
        return False
    if _UNLIKELY.search(word.lower()):
        return False
    if not (word.replace("ß", "S").isupper() or word[1:] == word[1:].lower()):
        return False
    if not unicodedata.name(beyond[0], "").startswith("LATIN"):
        return len(beyond) == len(word) > 1
    return len(beyond) <= max(1, 0.75 * len(word))
