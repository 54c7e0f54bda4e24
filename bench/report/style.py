"""How figures look, and their files."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.core.files import replacing
from bench.core.names import printable
from bench.report.document import Figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

# Okabe and Ito's palette, safe for colour-blind readers. Markers repeat the distinction.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_MARKERS = "os^DvPX*<"
WIDTH = 7.0  # inches
_COLUMN_WIDTH = 82 / 25.4  # of a two-column paper
_COLUMN_POINTS = 8  # the size of all text in a figure of that width

# Both ship with Matplotlib. The first suits a paper and is quick to embed; the second has more glyphs.
_FONTS = ["STIXGeneral", "DejaVu Sans"]
_SETTINGS = {
    "font.family": _FONTS,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "legend.frameon": False,
    "text.parse_math": False,  # a name with dollar signs is still a name
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}
_PNG: dict[str, Any] = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
_PDF: dict[str, Any] = {"metadata": {"CreationDate": None}}


def styles() -> Iterator[dict[str, Any]]:
    for colour, marker in zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS)):
        yield {"color": colour, "marker": marker}


def label(text: str, limit: int = 36) -> str:
    """Prepare text for an axis or legend. Cut the middle out of long text, and write missing glyphs as `[U+…]`."""
    from matplotlib import font_manager

    def drawable(char: str) -> bool:
        return any(font_manager.get_font(font_manager.findfont(name)).get_char_index(ord(char)) for name in _FONTS)

    text = "".join(char if char.isascii() or drawable(char) else f"[U+{ord(char):04X}]" for char in printable(text))
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"


def is_narrow(canvas: "Canvas") -> bool:
    return canvas.get_figwidth() <= _COLUMN_WIDTH


def resize(canvas: "Canvas", height: float) -> None:
    canvas.set_size_inches(_COLUMN_WIDTH if is_narrow(canvas) else WIDTH, height)


def panel_grid(canvas: "Canvas", amount: int, columns: int) -> list[Any]:
    """Return so many axes, in rows of `columns`, that share their vertical scale."""
    every = list(canvas.subplots(-(-amount // columns), columns, sharey=True, squeeze=False).flat)
    for axes in every[amount:]:
        axes.remove()
    return every[:amount]


def legend(canvas: "Canvas", lines: Sequence[Any], names: Sequence[str]) -> None:
    """Put a legend to the right of the axes. In a narrow figure, put it above them and make the figure taller."""
    if not is_narrow(canvas):
        canvas.legend(lines, names, loc="outside right upper")
        return
    characters, for_marker, line_height = 56, 6, 0.165
    columns = max(min(characters // (max(map(len, names), default=0) + for_marker), len(names)), 1)
    resize(canvas, canvas.get_figheight() + line_height * -(-len(names) // columns))
    canvas.legend(lines, names, loc="outside upper center", ncols=columns, handletextpad=0.3, columnspacing=1)


def paths(figure: Figure, folder: Path) -> list[Path]:
    return [folder / f"{figure.name}.png", folder / f"{figure.name}.pdf"]


def save(figure: Figure, folder: Path, *, as_pdf: bool = True, column: bool = False) -> list[Path]:
    """Save a figure as PNG and, if `as_pdf`, as PDF. Return the paths. `column` sizes it for a two-column paper."""
    import matplotlib.style
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure as Canvas
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    sizes = dict.fromkeys(("font.size", "axes.titlesize"), _COLUMN_POINTS) if column else {}
    with matplotlib.style.context(["default", _SETTINGS | sizes]), warnings.catch_warnings(action="ignore"):
        canvas = Canvas(figsize=(_COLUMN_WIDTH if column else WIDTH, 3), layout=(layout := ConstrainedLayoutEngine()))
        FigureCanvasAgg(canvas)
        figure.draw(canvas)
        layout.execute(canvas)
        canvas.set_layout_engine(None)  # lay it out once, not for each format
        written = paths(figure, folder)[: 2 if as_pdf else 1]
        for path, options in zip(written, (_PNG, _PDF), strict=False):
            with replacing(path) as partial:
                canvas.savefig(partial, format=path.suffix[1:], dpi=300 if column else 140, **options)
    return written
