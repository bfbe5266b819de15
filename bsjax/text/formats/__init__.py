"""One `Table`, and the formats that print it: plain text, Markdown, LaTeX and HTML."""
