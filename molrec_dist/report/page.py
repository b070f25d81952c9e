"""One self-contained HTML page: no scripts, no links out, and users' text escaped."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from molrec_dist.report.findings.sentences import Finding

# Widths in inches. A figure holds one plot, so that a narrow screen can put each under the last.
FULL, HALF, THIRD = 10.0, 4.9, 3.2
_DPI, _PIXELS_AN_INCH = 130, 100
_LONGEST_CELL = 400


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    # Said under it: what it leaves out.
    note: str = ""
    # If given, the table is hidden until these words are clicked.
    folded: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    figures: Sequence[Figure] = ()
    tables: Sequence[Table] = ()
    # What was learnt in making it, for the top of the page.
    findings: Sequence[Finding] = ()


def drawn(
    plot: Callable[..., object],
    *arguments: Any,
    width: float = HALF,
    height: float = 3.1,
    **options: Any,
) -> Figure:
    """A plot's own figure, made without pyplot so that no window or state is involved."""
    figure = Figure(figsize=(width, height), layout="constrained")
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    plot(*arguments, ax=ax, **options)
    return figure


def left_out(shown: int, total: int, which: str) -> str:
    """A table's note. `which` is as in "cells with the lowest p-values"."""
    if shown >= total:
        return ""
    return f"Of {total:,}, these are the {shown:,} {which}. `molrec export` writes them all."


def render(
    *, title: str, subtitle: str, findings: Sequence[Finding], sections: Sequence[Section]
) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"image": _image, "cell": _cell, "prose": _prose}
    layout = resources.files("molrec_dist.report").joinpath("page.html").read_text("utf-8")
    return environment.from_string(layout).render(
        title=title, subtitle=subtitle, findings=findings, sections=sections
    )


def _image(figure: Figure) -> dict[str, Any]:
    """A wide figure is drawn again for phones, where shrinking it would make its text too small."""
    width, height = figure.get_size_inches()
    ax = figure.axes[0]
    image = {
        "width": round(width * _PIXELS_AN_INCH),
        "alt": f"{ax.get_title()} {ax.get_ylabel()} against {ax.get_xlabel()}".strip(),
        "png": _png(figure),
    }
    if width > HALF:
        figure.set_size_inches(HALF, height)
        image["narrow"] = _png(figure)
    return image


def _png(figure: Figure) -> str:
    image, engine = io.BytesIO(), figure.get_layout_engine()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, which is no reason to complain.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.set_dpi(_DPI)
        # `savefig` would draw it all an extra time, only to lay it out.
        if engine:
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format="png", dpi=_DPI)
        figure.set_layout_engine(engine)
    return base64.b64encode(image.getvalue()).decode()


def _prose(text: str) -> Markup:
    """Escaped, with `commands` and --flags set as code."""
    code = r"`([\w =:-]{1,30})`|(?<= )(--[a-z][a-z-]{1,27})"
    return Markup(re.sub(code, lambda found: f"<code>{found[1] or found[2]}</code>", escape(text)))


def _cell(value: object) -> str:
    if isinstance(value, float):
        if value != value:
            return "\N{EN DASH}"
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    text = f"{value:,}" if type(value) is int else str(value)
    return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}\N{HORIZONTAL ELLIPSIS}"
