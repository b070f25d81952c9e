"""The little reStructuredText that the generated pages need."""

import re
import textwrap
from collections.abc import Iterable


def heading(title: str, rule: str = "=") -> str:
    return f"{title}\n{rule * len(title)}"


def directive(name: str, argument: str = "", body: str = "", **options: str) -> str:
    listed = "".join(f"\n   :{key.replace('_', '-')}: {value}" for key, value in options.items())
    return f".. {name}:: {argument}{listed}\n\n{textwrap.indent(body, '   ')}"


def summary_table(rows: Iterable[tuple[str, str]]) -> str:
    body = "\n".join(f"* - {link}\n  - {text}" for link, text in rows)
    return directive("list-table", body=body, **{"class": "summary"})


def first_sentence(text: str) -> str:
    paragraph = " ".join(text.partition("\n\n")[0].split())
    return re.split(r"(?<!et al)\. ", paragraph)[0].removesuffix(".") + "."


def page(*parts: str) -> str:
    return "\n\n".join(parts) + "\n"
