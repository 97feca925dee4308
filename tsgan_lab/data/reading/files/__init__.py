"""Stage 1: split files and data frames into cells.

In: a path, folder or glob, or a table in memory. Out: one `Table` per file, with named columns and
without titles or footers.

`unpacking` yields each file's bytes, and `decoding` turns text into UTF-8. Then one reader takes
the file: `delimited` (with `separators`), `workbooks`, `json_tables`, `frames` (Parquet and
DataFrames), or one of `named_formats` (`epw`, `nem12`, `tsf`). The readers of text and workbooks
call `layouts` to find the header and the data.
"""
