"""Tables, figures and the page.

A table is built once and written as Markdown, LaTeX or HTML. A chart is built once and drawn by
Matplotlib for a paper, or by Plotly for the page.
"""
