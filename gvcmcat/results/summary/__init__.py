"""The summary: what it says, and how it is set as text, HTML, LaTeX and CSV."""
