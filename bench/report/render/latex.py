"""This module writes a document as LaTeX."""

from bench.report.document import Block, Bullets, Code, Document, Figure, Heading, Paragraph, Table
from bench.report.render import latex_table
from bench.report.render.latex_text import escape

_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[T1]{fontenc}
\usepackage[utf8]{inputenc}
\usepackage{lmodern,booktabs,graphicx,float}
\usepackage[margin=2cm]{geometry}
\floatplacement{table}{H}
\floatplacement{figure}{H}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\belowcaptionskip}{0.5em}
\setlength{\emergencystretch}{6em}
\raggedright
\begin{document}"""


def render(document: Document) -> str:
    title = rf"{{\LARGE {escape(document.title)}\par}}"
    return "\n\n".join([_PREAMBLE, title, *map(_block, document.blocks), r"\end{document}"]) + "\n"


def _block(block: Block) -> str:
    match block:
        case Heading():
            return rf"\{'sub' * (block.level - 2)}section*{{{escape(block.text)}}}"
        case Paragraph():
            return escape(block.text)
        case Bullets():
            items = [rf"\item {escape(item)}" for item in block.items]
            return "\n".join([r"\begin{itemize}\setlength{\itemsep}{0pt}", *items, r"\end{itemize}"])
        case Code():
            lines = [rf"\mbox{{}}{escape(line)}\par" for line in block.text.split("\n")]
            return "\n".join([r"{\footnotesize\ttfamily\setlength{\parskip}{0pt}", *lines, "}"])
        case Figure():
            size = r"width=\linewidth,height=0.8\textheight,keepaspectratio"
            picture = rf"\includegraphics[{size}]{{figures/{block.name}.pdf}}"
            return "\n".join(
                [r"\begin{figure}\centering", picture, rf"\caption{{{escape(block.caption)}}}", r"\end{figure}"]
            )
        case Table():
            return table(block, numbered=True)


def table(whole: Table, *, numbered: bool = False) -> str:
    """Return a table as LaTeX. It is laid out for our own report if `numbered`, and otherwise for a user's paper."""
    return latex_table.for_report(whole) if numbered else latex_table.for_paper(whole, f"tab:{whole.name}")
