"""The look that all plots share. Matplotlib is loaded on first use, and pyplot never."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The colours of `templates/page.css`.
INK, MUTED, ACCENT, RULE = "#1b2430", "#566170", "#17406d", "#d5dae1"
GOOD, WARN, BAD = "#17663a", "#8a5300", "#ab1f24"
PNG_DPI = 200

_STYLE: dict[str, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],  # the first comes with Matplotlib, and the second is as wide
    "text.color": INK,
    "text.parse_math": False,  # a "$" in a user's label stays a "$"
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "grid.color": RULE,
    "legend.frameon": False,
    "svg.hashsalt": "qds-ref",  # the same plot gives the same file
}


@contextmanager
def new_figure(width: float = 7.2, height: float = 3.2) -> Iterator["Figure"]:
    """A figure, sized in inches, that ignores the user's Matplotlib settings. Draw and save it inside the block."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield Figure(figsize=(width, height))


def as_svg(figure: "Figure", *, outlines: bool = True) -> str:
    """The figure as SVG, without a date.

    Letters as outlines need no font, in a browser or in PDF/A. As text, they are quicker to write and to show.
    """
    import matplotlib

    file = BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "path" if outlines else "none"}):
        figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    text = file.getvalue().decode()
    return text[text.index("<svg") :]


def as_png(figure: "Figure") -> bytes:
    """The figure as PNG, sharp enough for a slide."""
    file = BytesIO()
    figure.savefig(file, format="png", dpi=PNG_DPI, metadata={"Software": None})
    return file.getvalue()
