"""Stage 2: find the header and the data, and reshape the table so that each row has one time.

In: rows of text cells, or a `Table` in its publisher's layout. Out: a `Table` whose times run down
the rows, either wide (a column per series) or long (with id columns).

- From rows to a table: `body` finds the data, `headers` names the columns, `assembly` builds it.
- Reshaping: `detectors` applies `blocks` (with `titles`), `merged_cells`, `leading_columns` and
  `unpivot` (with `header_times`).
- For the later stages: `ids` finds a long table's id columns, and `missed_times` refuses a table
  whose times were not understood.
"""
