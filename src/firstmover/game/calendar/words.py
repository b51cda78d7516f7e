"""The words in dates and times, in the languages that exports most often come in."""

import unicodedata
from functools import cache

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janner feber maerz april mai juni juli august september oktober november desember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari marts april maj juni juli augusti september oktober november december",
    "jan feb mrt apr may jun jul aug sep oct nov dec",
    "jan feb mrz apr may jun jul aug sep oct nov dec",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada "
    "grudnia",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
    "январь февраль март апрель маи июнь июль август сентябрь октябрь ноябрь декабрь",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday weds "
    "montag dienstag mittwoch donnerstag freitag samstag sonntag "
    "lundi mardi mercredi jeudi vendredi samedi dimanche "
    "lunes martes miercoles jueves viernes sabado domingo "
    "lunedi martedi mercoledi giovedi venerdi sabato domenica "
    "segunda terca quarta quinta sexta feira "
    "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag"
)
#: Words that join the parts of a date, or that call a week by one of its days.
_FILLERS = (
    "st nd rd th er o de del of the at um den am a as alle uhr le el t г года r "
    "年 月 日 년 월 일 week w wk e c we wc ending commencing beginning starting ended"
)
#: Hours ahead of UTC.
ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "ist": 5.5, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9,
    "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "est": -5, "edt": -4, "cst": -6, "cdt": -5,
    "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip


def unaccented(text: str) -> str:
    """In lower case, with ordinary digits and spaces, and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    kept = (each for each in letters if unicodedata.category(each) not in ("Mn", "Cf"))
    return unicodedata.normalize("NFC", "".join(kept))


def month_number(word: str) -> int | None:
    """The month whose name starts with this word, if only one does."""
    return _months().get(word)


def is_filler(word: str) -> bool:
    """Whether a date means the same without this word."""
    return word in _fillers()


@cache
def _months() -> dict[str, int | None]:
    found: dict[str, int | None] = {}
    for names in _MONTHS:
        for number, name in enumerate(names.split(), start=1):
            for start in (name[:end] for end in range(3, len(name) + 1)):
                found[start] = number if found.get(start, number) == number else None
    return found


@cache
def _fillers() -> set[str]:
    days = {name[:end] for name in _WEEKDAYS.split() for end in range(2, len(name) + 1)}
    return days | set(_FILLERS.split())
