"""Tables as spreadsheets, scripts and people write them.

A file becomes rows of cells (`rows`, `workbook`), the rows become a header and a body (`header`,
`body`, `layout`), and a cell becomes a number only when its column is asked for (`numerals`).
`selection` matches the columns to a system's names, for `members`, `frames` and `arrays`.
No row of data is left out without a word, and no column is taken against what the file says.
"""
