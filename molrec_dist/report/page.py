"""One self-contained HTML page: no scripts, no links out, and users' text escaped."""

import base64
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources

import jinja2
from matplotlib.figure import Figure

PAGE_INCHES = 10.0
_DPI = 130


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    figures: Sequence[Figure] = field(default_factory=list)
    tables: Sequence[Table] = field(default_factory=list)
    # Whether it comes before the summary of what was run.
    leads: bool = False


def new_figure(height: float = 3.2) -> Figure:
    """A figure as wide as the page, made without pyplot so that no window or state is involved."""
    return Figure(figsize=(PAGE_INCHES, height), layout="constrained")


def render(*, title: str, subtitle: str, warning: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"png": _png, "cell": _cell}
    layout = resources.files("molrec_dist.report").joinpath("page.html").read_text("utf-8")
    return environment.from_string(layout).render(
        title=title, subtitle=subtitle, warning=warning, sections=sections
    )


def _png(figure: Figure) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, which is no reason to complain.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.set_dpi(_DPI)
        # `savefig` would draw it all an extra time, only to lay it out.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format="png", dpi=_DPI)
    return base64.b64encode(image.getvalue()).decode()


def _cell(value: object) -> str:
    if isinstance(value, float):
        if value != value:
            return "\N{EN DASH}"
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return f"{value:,}" if type(value) is int else str(value)
