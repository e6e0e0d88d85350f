"""A study's tables and figures, and the page that shows all studies. Start with `products`.

    products     which tables and figures a study has
    view         a study's dataset, by problem, method, mesh and repeat
    answer       the sentences with which a study opens
    captions     the sentences that several tables and charts share
    terms        what the symbols and the words of a study mean
    tables/      tables as rows of text, written as Markdown or LaTeX
    charts/      what each figure shows, as plain data
    figures/     a chart as PDF, PNG or SVG, drawn by Matplotlib
    page/        all tables and charts in one HTML file, drawn by Plotly
    animation    the GIF of `stefan-sweep animate`

Tables and charts share `wording` for numbers and settings, `naming` for the points of a dataset,
and `theorem` for the verdict on the bound. Matplotlib is imported through `matplotlib_import`.
"""
