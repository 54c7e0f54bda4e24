"""The formats of a report's Document: the terminal, Markdown, LaTeX and HTML."""
