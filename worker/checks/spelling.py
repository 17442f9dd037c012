"""A category's level that is misspelt in a row or two."""

import re
from collections.abc import Iterator

import numpy as np

from sparsevote.common.findings import Finding
from sparsevote.worker.tables import Shard
from sparsevote.worker.tables.text_column import NO_VALUE

_MOST_ROWS = 2  # of a misspelling, or else
_MOST_SHARE = 0.02  # of the rows with the right spelling
_LEAST_RIGHT_ROWS = 8
_MOST_COMPARED = 30  # of a column's rare levels, and of its common ones
_LEAST_LETTERS = 4  # in a shorter word, another letter usually makes another word
_WORD = re.compile(r"[^\W\d_]+")
_VOWEL = re.compile(r"[aeiouy]|[^a-z]")
_NUMERAL = re.compile("[ivx]+[abc]?")
# One letter in front makes an opposite: "typical" and "atypical".
_NEGATION = "a"


def misspelt_levels(shard: Shard) -> Iterator[Finding]:
    table = shard.table
    for name, category in shard.categories.items():
        counts = np.bincount(category.codes[category.codes != NO_VALUE])
        if len(counts) < 2 or not _is_rare_beside(counts.min(), counts.max()):
            continue
        # The category itself does not list the levels that are too rare to reveal.
        levels = table.levels(table.position(name, "--categorical"))[1]
        order = np.argsort(counts, kind="stable").tolist()
        for rare in order[:_MOST_COMPARED]:
            for common in order[::-1][:_MOST_COMPARED]:
                if not _is_rare_beside(counts[rare], counts[common]):
                    break
                if is_misspelling(levels[rare], levels[common]):
                    detail = f'"{levels[rare]}" for "{levels[common]}"'
                    yield Finding("misspelt_level", name, detail)
                    break


def is_misspelling(rare: str, common: str) -> bool:
    """Whether one word differs by one slip: a letter changed, added, lost or swapped.

    Codes are spared, since "stage II" and "stage III", or "PosA" and "PosN", are different things.
    """
    if _WORD.sub("", rare) != _WORD.sub("", common):
        return False
    ours, theirs = _WORD.findall(rare), _WORD.findall(common)
    pairs = [(a, b) for a, b in zip(ours, theirs, strict=False) if a.lower() != b.lower()]
    if len(ours) != len(theirs) or len(pairs) != 1:
        return False
    is_code = any(not (word[1:].islower() or word.isupper()) for word in pairs[0])
    wrong, right = (word.lower() for word in pairs[0])
    if is_code or _NUMERAL.fullmatch(right) or set(wrong + right) <= set("acgt"):
        return False
    if not _VOWEL.search(right):  # an abbreviation
        return False
    if _NEGATION + wrong == right or _NEGATION + right == wrong:
        return False
    shorter = min(len(wrong), len(right))
    start = next((at for at in range(shorter) if wrong[at] != right[at]), shorter)
    wrong_end, right_end = wrong[start:], right[start:]
    if len(right) >= 3 and wrong_end == right_end[1::-1] + right_end[2:]:
        return True
    if wrong_end[1:] == right_end[1:] and len(wrong) == len(right):
        # Short words in capitals are often a family of codes, as LACS, PACS and TACS are.
        return len(right) >= _LEAST_LETTERS + int(pairs[0][1].isupper())
    added_or_lost = wrong_end[1:] == right_end or wrong_end == right_end[1:]
    return added_or_lost and max(len(right), len(wrong)) >= _LEAST_LETTERS


def _is_rare_beside(count: int, common: int) -> bool:
    return common >= _LEAST_RIGHT_ROWS and count <= max(_MOST_ROWS, _MOST_SHARE * common)
