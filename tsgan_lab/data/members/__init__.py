"""A long table as whole members, such as patients, each with attributes and rows in time order.

There is no grid here: times may be irregular, and members may have any length.

    table.py      which column is the id, the time and an attribute
    types.py      any column as floats, and back in its own type
    columns.py    what values a column can take, with rare levels and extremes pooled
    histogram.py  a number's distribution, and its normal scores
    scale.py      whether those are taken of its values or of its changes
    cells.py      the matrix of floats on which rules and models work
    rules.py      what always holds between cells
    finding.py    how those rules are found
    schema.py     all that is known of a table, and the way from a DataFrame to cells and back
"""
