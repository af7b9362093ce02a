"""Writing a table as text, LaTeX, HTML or CSV; plots; other table packages."""
