"""A self-contained HTML page. Every argument is plain text, and is escaped here."""

import base64
import io
import math
import numbers
import sys
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, Literal, Self

from matplotlib.figure import Figure

from jaxseis import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2733; background: #fff;
  max-width: 62rem; margin: 2rem auto; padding: 0 1.2rem; overflow-wrap: break-word }
h1 { font-size: 1.8rem; margin-bottom: .2rem }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #d8dee6 }
.subtitle, figcaption, caption, footer { color: #566373; font-size: .9rem }
.box { border-left: 6px solid; border-radius: 4px; padding: .7rem 1rem; margin: 1rem 0 }
.box strong { display: block; font-size: 1.2rem }
.good { border-color: #23834a; background: #e9f6ee }
.warning { border-color: #c98a00; background: #fff7e2 }
.bad { border-color: #c0352b; background: #fdeceb }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums }
caption { text-align: left }
th, td { padding: .25rem .8rem; text-align: left; border-bottom: 1px solid #e4e8ee }
th { background: #f3f5f8 }
.number { text-align: right }
figure { margin: 1.2rem 0 }
img { max-width: 100% }
pre { background: #f3f5f8; padding: .8rem; overflow-x: auto; font-size: .85rem }
summary { cursor: pointer; color: #1f5fa8 }
footer { margin: 3rem 0 1rem }
"""


def new_figure(width: float = 9.0, height: float = 4.0) -> Figure:
    """A figure (in inches) that pyplot does not know of, so it needs no backend and cannot leak."""
    return Figure(figsize=(width, height), layout="constrained")


class Page:
    """Add parts from the top down, then write `html()` to a file."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>", f'<p class="subtitle">{escape(subtitle)}</p>']

    def verdict(self, level: Literal["good", "warning", "bad"], title: str, text: str = "") -> Self:
        return self._add(
            f'<div class="box {escape(level)}"><strong>{escape(title)}</strong>{escape(text)}</div>'
        )

    def heading(self, text: str) -> Self:
        return self._add(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> Self:
        return self._add(f"<p>{escape(text)}</p>")

    def warning(self, text: str) -> Self:
        return self._add(f'<div class="box warning">{escape(text)}</div>')

    def bullets(self, items: Iterable[str]) -> Self:
        return self._add(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>")

    def code(self, text: str, folded: str = "") -> Self:
        """Preformatted text. With `folded`, it hides behind that label until clicked."""
        return self._add(f"<pre>{escape(text)}</pre>", folded)

    def table(
        self,
        columns: Sequence[str],
        rows: Iterable[Sequence[Any]],
        caption: str = "",
        folded: str = "",
    ) -> Self:
        """Floats show four significant digits; None and NaN show as a dash."""
        cells = [list(row) for row in rows]
        numeric = {i for row in cells for i, v in enumerate(row) if isinstance(v, numbers.Real)}

        def line(tag: str, values: Sequence[Any]) -> str:
            starts = [f'{tag} class="number"' if i in numeric else tag for i in range(len(values))]
            texts = (f"<{s}>{_format(v)}</{tag}>" for s, v in zip(starts, values, strict=True))
            return f"<tr>{''.join(texts)}</tr>"

        title = f"<caption>{escape(caption)}</caption>" if caption else ""
        body = line("th", columns) + "\n".join(line("td", row) for row in cells)
        return self._add(f'<div class="scroll"><table>{title}{body}</table></div>', folded)

    def figure(self, figure: Figure, caption: str = "") -> Self:
        """Embed a figure, and close it if pyplot holds it."""
        return self._add(
            f'<figure><img alt="{escape(caption)}" src="{image_source(figure)}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def html(self) -> str:
        body = "\n".join(self._parts)
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head>\n<body>\n{body}\n"
            f"<footer>Made by jaxseis {__version__}</footer></body></html>\n"
        )

    def _add(self, html: str, folded: str = "") -> Self:
        if folded:
            html = f"<details><summary>{escape(folded)}</summary>{html}</details>"
        self._parts.append(html)
        return self


def image_source(figure: Figure, dpi: int = 130) -> str:
    image = io.BytesIO()
    try:
        if layout := figure.get_layout_engine():  # or `savefig` would draw everything twice
            figure.set_dpi(dpi)
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(image, format="png", dpi=dpi, facecolor="white")
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)
    return f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"


def plain_label(text: str) -> str:
    """Users' text for a matplotlib label, where dollar signs would start mathematics."""
    return text.replace("$", r"\$")


def _format(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        if not math.isfinite(number):
            return "–"
        return f"{number:.0f}" if 1e4 <= abs(number) < 1e9 else f"{number:.4g}"
    return "–" if value is None else escape(str(value))
