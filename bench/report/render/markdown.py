"""Writing a document as GitHub-flavoured Markdown."""

import re

from bench.core.names import printable
from bench.report.document import Block, Bullets, Code, Document, Figure, Glossary, Heading, Paragraph, Table, TableCell


def escape(text: str) -> str:
    """Escape what Markdown could misread as markup. Names like `NNM[neighbours=20]` and `que_pena` stay unchanged."""
    text = re.sub(
        r"[\\`*|~$]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])|\[(?=[\^!]|[ x]\])|#(?=#*$)", r"\\\g<0>", printable(text)
    )
    text = re.sub(r":(?=//|\w+:)|(?<=www)\.|(?<!\S)@|(?<=\w)@(?=\w+\.)", r"\\\g<0>", text)  # links, emoji, mentions
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def render(document: Document) -> str:
    blocks = [f"# {escape(document.title)}"] if document.title else []
    return "\n\n".join([*blocks, *map(_block, document.blocks)]) + "\n"


def _block(block: Block) -> str:
    match block:
        case Heading():
            return f"{'#' * block.level} {escape(block.text)}"
        case Paragraph():
            return _paragraph(block.text)
        case Glossary():
            return "\n".join(f"- **{escape(term).strip()}**: {escape(text)}" for term, text in block.meanings.items())
        case Bullets():
            return "\n".join(f"- {_paragraph(item)}" for item in block.items)
        case Code():
            fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", block.text))])
            return "\n".join([fence, printable(block.text, keep="\n\t"), fence])
        case Figure():
            return f"![{block.name}](figures/{block.name}.png)\n\n{_paragraph(block.caption)}"
        case Table():
            return table(block)


def _paragraph(text: str) -> str:
    return re.sub(r"^(\d*)([#+=-]|(?<=\d)[.)])", r"\1\\\2", escape(text).strip())


def table(whole: Table, *, aligned: bool = False) -> str:
    """Return a table with its caption and notes. If `aligned`, the cells are padded so that the source reads well."""
    left = len(whole.stubs)
    header = [escape(text) for text in (*whole.stubs, *whole.columns)]
    rows = [header, *([*map(escape, line.stubs), *map(_cell, line.cells)] for line in whole.lines)]
    widths = [max(3, *map(len, column)) if aligned else 0 for column in zip(*rows, strict=True)]
    rows.insert(1, [":--".ljust(w, "-") if i < left else "--:".rjust(w, "-") for i, w in enumerate(widths)])
    padded = ([t.ljust(widths[i]) if i < left else t.rjust(widths[i]) for i, t in enumerate(row)] for row in rows)
    caption = f"**Table {whole.number}.** {escape(whole.caption)}" if whole.number else _paragraph(whole.caption)
    body = "\n".join(f"| {' | '.join(row)} |" for row in padded)
    return "\n\n".join([caption, body, *map(_paragraph, whole.notes)])


def _cell(cell: TableCell) -> str:
    text = f"**{escape(cell.text)}**" if cell.bold else escape(cell.text)
    return f"{text} {escape(cell.detail)}" if cell.detail else text
