"""Whether a word or a phrase says that a tree is alive."""

import re

from lattice_gpu.census.columns import names
from lattice_gpu.tables.headings import key_of, words_of

LIFE = {"alive", "live", "living", "vivo", "viva", "vivant", "lebend", "levend", "survived"}
DEATH = {"dead", "died", "muerto", "muerta", "morto", "morta", "mort", "morte", "dood"}
_LIVING = LIFE | {"a", "l", "v"}
_NOT_LIVING = DEATH | {
    "d", "g", "gone", "m", "missing", "p", "prior", "stemgone", "loststem", "brokenbelow", "tot",
    "removed", "downed",
}  # fmt: skip
YES, NO = {"1", "10", "x", "true", "t", "yes", "y"}, {"0", "00", "false", "f", "no", "n"}
# These say how a whole tree is dead. "Top" or "branch" would not.
_OF_THE_DEAD = {"standing", "fallen", "down", "downed", "broken", "snag", "stem", "tree", "and"}


def says_dead(text: str) -> bool:
    words = set(words_of(text))
    is_phrase = bool(words & DEATH) and words <= DEATH | _OF_THE_DEAD
    return is_phrase or key_of(text) in ("stemdead", "deadstem", "snag", "stump")


def mentions_death(text: str) -> bool:
    return bool(DEATH & set(words_of(text)))


def means_alive(text: str, column: str) -> bool | None:
    """Say whether a text means alive, or None if unclear. The heading says what yes and no mean."""
    key, keys = key_of(text), {key_of(column), names.bare_key(column)}
    if key in YES | NO and keys & {*names.ALIVE, *names.DEAD}:
        return (key in YES) == bool(keys & {*names.ALIVE})
    if key in ("0", "1", "2", "3") and "statuscd" in keys:
        return key == "1"  # FIA's others are not sampled, dead and removed.
    if key in ("present", "absent") and "occurrencestatus" in keys:
        return key == "present"
    # NEON writes "Dead, broken bole" and "Lost, fate unknown".
    if key in _NOT_LIVING or says_dead(text) or re.match(r"(?i)(dead|lost),", text):
        return False
    starts_with_life = LIFE & set(words_of(text)[:1]) and not mentions_death(text)
    return True if key in _LIVING or starts_with_life else None
