"""Find the id columns of a long table, which say which series each row belongs to.

time,country,price
2024-01-31,FR,52.1
2024-01-31,DE,48.7
"""

import re
from collections.abc import Collection, Mapping
from itertools import islice

import numpy as np
import pandas as pd

from tsgan_lab.data.reading import limits, names
from tsgan_lab.data.reading.cells import Kind
from tsgan_lab.data.reading.notes import log, quote
from tsgan_lab.data.reading.options import READER_VERSION, ReadOptions, listed
from tsgan_lab.data.reading.table import Table, factorize
from tsgan_lab.data.reading.times.zones import near_clock_change
from tsgan_lab.data.writing import undo_spreadsheet_safe

# Names that make a column the id even if no time repeats.
_SURE_IDS = {"unique id", "item id", "series id", "series", "id"}
# Names under which a column of numbers may be an id, in version 1 of the reader.
_NUMERIC_IDS = re.compile(
    r"\b(?:id|code|station|stations|stn|meter|site|sensor|zone|node|store|item|series|path)\b"
)
# Columns that are searched for ids.
_MAX_CANDIDATES = 40

# If at most this share of rows repeats a time, they are duplicates in a wide table.
_MAX_WIDE_REPEATS = 0.1
# Ids may leave at most this share of the repeated times unexplained.
_MAX_UNEXPLAINED_REPEATS = 0.1
# A step of more than this many usual ones is a jump. A weekend between business days is none.
_MIN_JUMP = 3
# An id without a telling name has rows at this share of the times from its first to its last.
_MIN_PRESENT_SHARE = 0.5
# Rows that are checked before a whole column is.
_QUICK_CHECK_ROWS = 20
# Keys are counted in a lookup table if it is at most this many times as long as they are.
_MAX_TABLE_RATIO = 32


def named_ids(table: Table, options: ReadOptions) -> list[int]:
    """Return the positions of the columns that the `id_column` option names."""
    return [
        names.require(n, table.names, table.locations.source) for n in listed(options.id_column)
    ]


def find_ids(
    table: Table,
    kinds: list[Kind],
    times: pd.Index | None,
    free: list[int],
    attributes: Collection[int] = (),
    collection: bool = False,
    version: int = READER_VERSION,
) -> list[int]:
    """Return the columns among `free` that separate rows of the same time; [] for a wide table.

    One of the `attributes` is taken only if the other columns do not suffice. The members of
    a `collection` need not share any time. From `version` 2 of the reader on, neither the choice
    nor its order depends on the order of the columns.
    """
    if table.is_own_output and 0 in free:
        return [0]
    if times is None:
        return []
    may_guess = len(free) > 1 and (collection or not times.is_unique)
    if version == 1:
        candidates, guesses = _candidates_by_place(table, kinds, free, may_guess), list[int]()
    else:
        candidates, guesses = _candidates(table, kinds, free, times if may_guess else None)
    if not candidates:
        return []
    key, each_time = pd.factorize(times, sort=True)
    usable = ~near_clock_change(each_time)[key]
    key = key[usable]
    repeats = len(key) - count_distinct(key)
    if repeats <= _MAX_WIDE_REPEATS * len(key):
        ids = [n for n in candidates if names.as_words(table.names[n]) in _SURE_IDS]
        if collection:
            numbers = {n for n in free if kinds[n] is Kind.NUMBER and n not in attributes}
            episodes = [
                n
                for n, codes in candidates.items()
                if n not in attributes
                and _marks_episodes(codes, times, could_be_wide=len(numbers - {n}) > 1)
            ]
            if version > 1:  # the patient, and not the ward
                episodes.sort(key=lambda n: (n in guesses, -candidates[n].max()))
            ids += episodes
        return ids[:1]
    candidates = {n: codes[usable] for n, codes in candidates.items()}
    ranks = {n: _rank(table, kinds, n) for n in candidates} if version > 1 else None
    tolerated = _MAX_UNEXPLAINED_REPEATS * repeats
    for among in ([n for n in candidates if n not in attributes], list(candidates)):
        sure = {n: candidates[n] for n in among if n not in guesses}
        chosen, left = separating_columns(key, sure, ranks)
        if version > 1:
            spare = [n for n in guesses if n in among]
            chosen, left = _completed(key, candidates, chosen, spare, tolerated)
        if not left or len(among) == len(candidates):
            break
    if left > tolerated:
        return []
    if version > 1 and table.has_header:
        chosen.sort(key=lambda n: names.id_order(table.names[n]))
    for position in chosen:
        _warn_if_periods(table, position, times)
    return chosen


def _completed(
    key: np.ndarray,
    candidates: dict[int, np.ndarray],
    chosen: list[int],
    guesses: list[int],
    tolerated: float,
) -> tuple[list[int], int]:
    """Add `guesses` while over `tolerated` rows repeat, then drop each column that is needless.

    Returns what `separating_columns` does. `key` numbers the rows' times in their order.
    """

    def joined(columns: list[int]) -> np.ndarray:
        codes = np.zeros(len(key), np.int64)
        for position in columns:
            codes = pd.factorize(_combined(codes, candidates[position]))[0]
        return codes

    def repeats(columns: list[int]) -> int:
        return len(key) - count_distinct(_combined(key, joined(columns)))

    columns, left = list(chosen), repeats(chosen)
    for position in guesses:
        if left > tolerated and (fewer := repeats([*columns, position])) < left:
            columns, left = [*columns, position], fewer
    for position in columns[::-1] if len(columns) > 1 else []:
        others = [n for n in columns if n != position]
        if repeats(others) == left:
            columns = others
    # Enough columns of small counts tell any rows apart, but make no series.
    if set(columns) - set(chosen) and _presence(joined(columns), key) < _MIN_PRESENT_SHARE:
        return chosen, repeats(chosen)
    return sorted(columns), left


def _candidates(
    table: Table, kinds: list[Kind], free: list[int], times: pd.Index | None
) -> tuple[dict[int, np.ndarray], list[int]]:
    """Return the codes of each column that may be an id, and which are guesses; both best first.

    A guess is a column of whole numbers without a telling name. It needs `times` to be checked.
    """
    numeric = [n for n in free if kinds[n] is Kind.NUMBER]
    named = [n for n in free if kinds[n] is Kind.TEXT] + [n for n in numeric if _is_named(table, n)]
    unnamed: list[int] = []
    if times is not None and len(numeric) > 1:
        tops = ((n, table.text(n, _QUICK_CHECK_ROWS).to_pylist()) for n in numeric)
        whole = (n for n, cells in tops if n not in named and all(map(str.isdigit, cells)))
        unnamed = list(islice(whole, _MAX_CANDIDATES))
    ticks = pd.factorize(times, sort=True)[0] if unnamed else np.zeros(0)
    codes_of, order = {}, {}
    for position in named[:_MAX_CANDIDATES] + unnamed:
        labels, codes = factorize(table.columns[position])
        is_fraction = kinds[position] is Kind.NUMBER and re.search("[.,]", "".join(labels))
        if is_fraction or not 1 < len(labels) <= len(table) / 2:
            continue
        presence = _presence(codes, ticks) if position in unnamed else 1.0
        if presence >= _MIN_PRESENT_SHARE:
            # Among equal names: labels that count 1, 2, 3…, then short ones.
            counts_up = set(labels) <= set(map(str, range(len(labels) + 1)))
            looks = not counts_up, max(map(len, labels)), labels, table.names[position]
            codes_of[position] = codes
            order[position] = -presence, _rank(table, kinds, position), looks
    best = sorted(order, key=order.__getitem__)
    return {n: codes_of[n] for n in best}, [n for n in best if n in unnamed]


def _is_named(table: Table, position: int) -> bool:
    name = table.names[position]
    says_so = names.may_say_id(name) and not names.is_country(name, table.names)
    return says_so or name in table.descriptive


def _rank(table: Table, kinds: list[Kind], position: int) -> tuple[bool, int, bool]:
    """A key that sorts the likeliest id first: by its name, and text before numbers."""
    name, is_number = table.names[position], kinds[position] is Kind.NUMBER
    return names.as_words(name) not in _SURE_IDS, names.id_rank(name), is_number


def _presence(codes: np.ndarray, ticks: np.ndarray) -> float:
    """The share of the times from its first row to its last at which a label has a row.

    It is near 1 for an id, and low for a measurement. Labels that each have one block of rows
    count as 1, since members may keep their own dates. `ticks` numbers each row's time.
    """
    if np.count_nonzero(np.diff(codes)) == codes.max():
        return 1.0
    spans = pd.Series(ticks).groupby(codes).agg(["min", "max"])
    return count_distinct(_combined(ticks, codes)) / (spans["max"] - spans["min"] + 1).sum()


def _candidates_by_place(
    table: Table, kinds: list[Kind], free: list[int], may_guess: bool
) -> dict[int, np.ndarray]:
    """Version 1's candidates: in the columns' order, and only the first may lack a telling name."""
    candidates = {}
    for position in free[:_MAX_CANDIDATES]:
        name, is_number = table.names[position], kinds[position] is Kind.NUMBER
        is_named = _NUMERIC_IDS.search(names.as_words(name)) or name in table.descriptive
        if kinds[position] is Kind.TEXT or (
            is_number and (is_named or (position == free[0] and may_guess))
        ):
            labels, codes = factorize(table.columns[position])
            if 1 < len(labels) <= len(table) / 2 and not (is_number and "." in "".join(labels)):
                candidates[position] = codes
    return candidates


def _marks_episodes(codes: np.ndarray, times: pd.Index, could_be_wide: bool) -> bool:
    """True if each label has one stretch of rows, as each of a ward's patients has one stay.

    So does the "phase" of a wide table. Where the table could be one, the times must therefore
    also jump between most of the stretches.
    """
    for order in (np.arange(len(codes)), times.argsort(kind="stable")):
        changes = np.diff(codes[order]) != 0
        if changes.sum() == count_distinct(codes) - 1:
            steps = np.abs(np.diff(times.values[order]).astype(float))
            jumps = steps[changes] > _MIN_JUMP * np.median(steps[~changes])
            return not could_be_wide or jumps.mean() > 0.5
    return False


def _warn_if_periods(table: Table, position: int, times: pd.Index) -> None:
    """Warn if an id column counts 24, 48 or 96 within a day, as hours or periods would."""
    name = table.names[position]
    top = table.text(position, 97).to_pylist()
    count = len(set(top[:96]))
    counts_up = any(top[:count] == list(map(str, range(n, n + count))) for n in (0, 1))
    is_daily = isinstance(times, pd.DatetimeIndex) and times[:97].is_normalized
    if (
        is_daily
        and counts_up
        and count in (24, 48, 96)
        and not _NUMERIC_IDS.search(names.as_words(name))
    ):
        log.warning(
            f"Column {quote(name)} was read as {count} ids. If it counts a day's hours or periods, "
            "set time_column to the date's column and this one."
        )


def row_ids(table: Table, among: list[int]) -> list[int]:
    """Choose the columns that identify each row: text, and whole numbers if text is not enough."""
    kinds = {position: table.kind(position) for position in among[:_MAX_CANDIDATES]}
    cells = {n: factorize(table.columns[n]) for n, kind in kinds.items() if kind is not Kind.DATE}
    texts = {n: codes for n, (_, codes) in cells.items() if kinds[n] is Kind.TEXT}
    whole = {n: codes for n, (labels, codes) in cells.items() if all(map(str.isdigit, labels))}
    same = np.zeros(len(table), np.int64)
    chosen, repeats = separating_columns(same, texts)
    if repeats:
        chosen, _ = separating_columns(same, texts | whole)
    if len(chosen) == 1 and "" in cells[chosen[0]][0]:
        chosen = sorted({*chosen, *[n for n in texts if "" not in cells[n][0]][:1]})
    return chosen or [*texts, *whole][:1]


def separating_columns(
    key: np.ndarray,
    candidates: dict[int, np.ndarray],
    ranks: Mapping[int, tuple[int, ...]] | None = None,
) -> tuple[list[int], int]:
    """Greedily choose columns that separate the rows which share a `key`.

    `candidates` maps a column's position to its codes per row. Returns the chosen positions, and
    the number of rows that are still duplicates. Among equals, the lowest of `ranks` wins, then the
    fewest labels, then the first.
    """
    chosen: list[int] = []
    left = len(key) - count_distinct(key)
    while left and candidates:
        counts = {n: count_distinct(_combined(key, codes)) for n, codes in candidates.items()}
        best = min(
            counts, key=lambda n: (-counts[n], ranks[n] if ranks else (), candidates[n].max())
        )
        if len(key) - counts[best] == left:
            break
        chosen.append(best)
        if left := len(key) - counts[best]:
            key = pd.factorize(_combined(key, candidates[best]))[0]
    return sorted(chosen), left


def _combined(key: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return key.astype(np.int64, copy=False) * (int(codes.max()) + 1) + codes


def count_distinct(keys: np.ndarray) -> int:
    """Count distinct integers ≥ 0. A lookup table is many times as fast as hashing."""
    if not len(keys) or keys.max() > _MAX_TABLE_RATIO * len(keys):
        return len(pd.unique(keys))
    is_present = np.zeros(keys.max() + 1, bool)
    is_present[keys] = True
    return int(np.count_nonzero(is_present))


def label_rows(table: Table, ids: list[int]) -> tuple[list[str], np.ndarray]:
    """Return the distinct ids in order of appearance, and each row's index among them.

    The cells of several id columns are joined by spaces.
    """
    cells, codes = factorize(table.columns[ids[0]])
    parts = [[cell] for cell in cells]
    for position in ids[1:]:
        cells, more = factorize(table.columns[position])
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(cells) + more)
        limits.check_shape(1, len(pairs), f"With a column for each id, {table.locations.source}")
        parts = [[*parts[pair // len(cells)], cells[pair % len(cells)]] for pair in pairs.tolist()]
    limits.check_shape(1, len(parts), f"With a column for each id, {table.locations.source}")
    return [" ".join(map(undo_spreadsheet_safe, cells)) for cells in parts], codes
