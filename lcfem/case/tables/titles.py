"""What the title of a column says: its unit, and whether it is a time or a wavelength."""

import re
import unicodedata
from functools import lru_cache

from lcfem.case.units import describe, dimension_of, find_unit
from lcfem.errors import InputError

_SPELLINGS = {
    "s": "с сек 秒 초 sek sekunde sekunden seconde secondes segundos secondi",
    "ms": "мс 毫秒 ミリ秒 msek millisekunden millisecondes milisegundos",
    "us": "мкс 微秒 マイクロ秒 mikrosekunden microsecondes microsegundos",
    "ns": "нс 纳秒 ナノ秒",
    "minute": "min",
    "V": "v в 伏 伏特 ボルト voltios",
    "mV": "mv мв 毫伏",
    "kV": "kv кв",
    "nm": "нм 纳米 nm_air nm_vac",
}
COUNTER = re.compile(r"sequence|index|samples?|points?|n[or]\.?", re.IGNORECASE)
#: How the names of an oscilloscope's settings start. Their rows hold no titles of columns.
SETTING = re.compile(r"(horizontal|vertical|probe) \w|segments?$|record length|sample interval|label|model", re.I)
WAVELENGTH = re.compile(r"wave(?! ?num)|wl?\b|lambda|λ|wellenl|longueur|longitud|波[長长]|длина", re.IGNORECASE)
_TIME = re.compile(r"(^|[\W_])t\d*($|[\W_])|time|zeit|temps|tempo|tiempo|tijd|tid|czas|aika|время|時間|时间|시간")
#: As circuit simulators name the voltage of a node: V(out), V(n001,n002).
_NODE = re.compile(r"-?v\([^()]+\)", re.IGNORECASE)


def names_time(title: str) -> bool:
    """Whether a title has a unit of time, or a word for it."""
    return bool(unit_in(title, "s") or (_TIME.search(title.lower()) and not _NODE.fullmatch(title)))


def bracketed(title: str) -> list[str]:
    return re.findall(r"[(\[{<【]\s*(?:in )?([^)\]}>】]*?)\s*[)\]}>】]", title)


def without_unit(title: str) -> str:
    return re.sub(r"\s*[(\[/].*", "", title)


def unit_in(title: str, like: str | None = None) -> str | None:
    """The unit in "Time (ms)", "t / ms" or "ms". One of the dimension of `like` is also found in "time_ms"."""
    if _NODE.fullmatch(title):
        return (known_unit(title[2:-1], "V") or "V") if like in ("V", None) else None
    last = re.split(r"[\s/_,.-]+" if like else r"\s*/\s*", title)[-1]
    words = [*bracketed(title), last, *re.findall(r"^CH[0-9](m?V)$", title)]
    return next(filter(None, (known_unit(word, like) for word in words)), None)


@lru_cache(maxsize=256)
def known_unit(word: str, like: str | None = None) -> str | None:
    """Our name for a unit as a file spells it; None if it is unknown, or has not the dimension of `like`."""
    word = unicodedata.normalize("NFKC", word)
    spelled = next((name for name, others in _SPELLINGS.items() if word.lower() in others.split()), None)
    if not like and re.fullmatch("[munμp]?S", word):  # an oscilloscope's seconds, and not siemens
        spelled = spelled or word.lower()
    for name in (spelled or word, word.lower()) if not like else (spelled or word.lower(), word):
        if (unit := find_unit(name)) and (not like or unit.dimension == dimension_of(like)):
            return name
    return None


def size_of(word: str, like: str | None = None) -> float:
    """The size in SI of a unit that must have the dimension of `like`. That of "" is 1."""
    unit = find_unit(known_unit(word, like) or "")
    if word and not unit:
        raise InputError(f"{word!r} is no unit" + (f" of a value {describe(dimension_of(like))}" if like else ""))
    return unit.size if unit else 1.0
