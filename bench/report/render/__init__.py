"""How a report is written: for the terminal, and as Markdown, LaTeX and HTML."""
