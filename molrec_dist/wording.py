"""Counts in words, for every message."""

import re
from typing import SupportsInt


def plural(count: SupportsInt, one: str, many: str | None = None) -> str:
    """A count and its noun: "1 cell", "2,000 cells".

    Give `many` where a verb must agree too: `plural(n, "cell is", "cells are")`.
    """
    number = int(count)
    return f"{number:,} {one if number == 1 else many or plural_of(one)}"


def plural_of(noun: str) -> str:
    if re.search("(s|x|ch|sh)$", noun):
        return f"{noun}es"
    return re.sub("(?<=[^aeiou])y$", "ie", noun) + "s"


def mid_sentence(label: str) -> str:
    """An input's label is its path, or else words that could begin a sentence: "The array"."""
    return f"the {label[4:]}" if label.startswith("The ") else label
