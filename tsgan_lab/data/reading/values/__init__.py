"""Stage 4: parse the numbers, and give each series a column.

In: a `Table` with one time in each row. Out: a float DataFrame with a row per distinct time and a
column per series, and the series' attributes.

`records` sorts the columns into times, ids and values, which `numbers` and `attributes` parse.
`pivot` turns the records into the frame. Once that is on its grid, `summary` trims and logs it.
"""
