"""Stage 3: parse the times, place them in a zone, and find their step.

- `time_column` takes a `Table`, and returns each row's time. It parses text with `timestamps`
  (built on `dates`, `time_of_day` and `cjk`), numbers with `numeric` (chosen by `numeric_columns`),
  and times spread over columns with `date_parts`. `zones` handles UTC offsets, and `typical_year`
  weather files whose months come from different years.
- `daylight_saving` takes `Records` in wall time, and returns them in a zone.
- `grid` and `resampling` take a frame on sorted, distinct times, and return it on a regular index.
  `opening_hours` recognises data that stops every night.
"""
