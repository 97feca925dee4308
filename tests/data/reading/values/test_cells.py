import numpy as np
import pandas as pd
import pytest

from tsgan_lab.errors import TsganError


def table(*columns, header="date;a;b"):
    days = pd.date_range("2020-01-13", periods=len(columns[0])).astype(str)
    names = ";".join(header.split(";")[: len(columns) + 1])
    return "\n".join([names, *(";".join(row) for row in zip(days, *columns, strict=True))])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "2.345,5"], [1234, 2345.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "0.234"], [1.234, 0.234]),
        (["12,34,567.5", "1"], [1234567.5, 1]),
        (["1 234 567,5", "1\u202f000"], [1234567.5, 1000]),
        (["−1,5", "2,5-", "(3,5)", "+4"], [-1.5, -2.5, -3.5, 4]),
        (["1,5E-3", "2e3"], [0.0015, 2000]),
        (["1.5 kWh", "2 kWh"], [1.5, 2]),
        (["12%", "-", "13.5%"], [12, np.nan, 13.5]),
        (["987", "995", "999", *["1.002"] * 5], [987, 995, 999, *[1002] * 5]),
        (["1", "n/e", "?", "N/A", "#DIV/0!", " "], [1, *[np.nan] * 5]),
    ],
)
def test_a_spelling_of_numbers_gives_their_values(read, cells, values):
    np.testing.assert_array_equal(read(table(cells))["a"], values)


def test_three_decimals_throughout_are_refused_until_decimal_settles_them(read):
    text = table(["1.234", "12.345"])
    with pytest.raises(TsganError, match=r"line 2, column 'a': '1.234' is ambiguous.*decimal"):
        read(text)
    assert read(text, decimal=".")["a"].tolist() == [1.234, 12.345]
    assert read(text, decimal=",")["a"].tolist() == [1234, 12345]


def test_a_column_that_was_not_asked_for_still_shows_the_decimal_mark(read):
    frame = read(table(["1.234", "12.345"], ["0,5", "7"]), columns="a")
    assert frame["a"].tolist() == [1234, 12345]


@pytest.mark.parametrize("row", [0, 10, 19])
@pytest.mark.parametrize("slip", ["12o", "1,5", "inf", "1.5k", "see note"])
def test_a_bad_cell_is_reported_with_file_line_column_and_text(read, row, slip):
    cells = ["0.5"] * 20
    cells[row] = slip
    with pytest.raises(TsganError, match=rf"data.csv, line {row + 4}, column 'b': '{slip}'"):
        read("A title\n\n" + table(["1"] * 20, cells))


@pytest.mark.parametrize(
    ("usual", "odd", "value"), [("0.5", "-", np.nan), ("7", "7.5", 7.5), ("1,5", "1.234", 1234)]
)
def test_a_late_odd_cell_in_a_wide_table_is_still_read_or_reported(read, usual, odd, value):
    columns = [[usual] * 40 for _ in range(30)]
    header = ";".join(["date", *(f"c{n}" for n in range(30))])
    columns[25][37] = odd
    np.testing.assert_array_equal(read(table(*columns, header=header)).iloc[37, 25], value)
    columns[25][37] = "oops"
    with pytest.raises(TsganError, match="line 39, column 'c25': 'oops'"):
        read(table(*columns, header=header))


def test_lines_are_counted_past_blank_lines_and_notes_of_two_lines(read):
    text = 'date,a,note\n2020-01-01,1,"one\ntwo"\n\n2020-01-02,2,\n2020-01-03,oops,\n'
    with pytest.raises(TsganError, match="line 6, column 'a'"):
        read(text)


def test_a_slip_in_the_first_row_of_an_undated_file_is_no_header(read):
    with pytest.raises(TsganError, match="line 2, column 'a'"):
        read("a,b\noops,1.5\n2,2.5\n3,3.5\n4,4.5\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,a\n2020-01-01,1\n2020-01-02,2,5\n2020-01-03,3\n", "line 3 has 3 cells"),
        ("date,a\n2020-01-01,1,5\n2020-01-02,2,5\n", "the header has 2"),
        (
            'date,a\n2020-01-01,1\n2020-01-02,"2\n2020-01-03,3\n2020-01-04,4\n',
            "line 3 opens a quote",
        ),
        ("date,a\n2020-01-01,1\n,2\n2020-01-03,3\n", "line 3, column 'date'"),
        ("1,5\n2,25\n3,75\n", "decimal comma, or two columns"),
    ],
)
def test_a_broken_row_is_refused(read, text, message):
    with pytest.raises(TsganError, match=message):
        read(text)


def test_na_values_match_as_text_and_as_numbers(read, notes):
    text = table(["1,5", "-999,0", "Fehler", "2"])
    frame = read(text, na_values=[-999, "fehler"])
    np.testing.assert_array_equal(frame["a"], [1.5, np.nan, np.nan, 2])
    read(text, na_values="fehler")
    assert "na_values=[-999]" in notes.text


def test_text_and_empty_columns_are_left_out_with_a_note(read, notes):
    frame = read(table(["1", "2"], ["ok", "fine"], ["-", "-"], header="date;a;remark;unused"))
    assert list(frame) == ["a"]
    assert "as text: 'remark'" in notes.text
    assert "as empty: 'unused'" in notes.text


def test_names_match_whatever_their_case_and_spaces(read):
    text = table(["1", "2"], ["3", "4"], header=" DATE ; Total  Load ;b")
    assert list(read(text, columns=["b", "total load"], time_column="date")) == ["b", "total load"]
    with pytest.raises(TsganError, match="Did you mean 'Total  Load'"):
        read(text, columns="Total Lod")


def test_a_repeated_name_keeps_both_columns(read):
    assert list(read(table(["1", "2"], ["3", "4"], header="date;a;a"))) == ["a", "a (2)"]


@pytest.mark.parametrize(
    ("text", "names", "first_column"),
    [
        ("1.5,7\n2.5,8\n", ["0", "1"], [1.5, 2.5]),
        ("0,1\n1.5,7.5\n2.5,8.5\n", ["0", "1"], [1.5, 2.5]),
        (",load\n0,1.5\n1,2.5\n", ["load"], [1.5, 2.5]),
        ("# a b\n1.5e+00 7e+00\n2.5e+00 8e+00\n", ["a", "b"], [1.5, 2.5]),
        ("Last\n1,5\n2,5\n", ["Last"], [1.5, 2.5]),
        ("Total load, MW\n1.5\n2.5\n", ["Total load, MW"], [1.5, 2.5]),
        ('x\n""\n1.5\n\n2.5\n""\n', ["x"], [np.nan, 1.5, np.nan, 2.5, np.nan]),
        ("0\n0\n5\n", ["0"], [0, 0, 5]),
    ],
)
def test_a_file_without_times_has_numbered_rows(read, text, names, first_column):
    frame = read(text)
    assert list(frame) == names
    np.testing.assert_array_equal(frame.iloc[:, 0], first_column)
    pd.testing.assert_index_equal(frame.index, pd.RangeIndex(len(frame)), exact=True)


def test_header_settles_names_that_are_numbers(read):
    assert list(read("773869,767541\n64,67\n62,68\n", header=True)) == ["773869", "767541"]


@pytest.mark.parametrize(
    ("page", "name"),
    [("cp1252", "Größe m³ €"), ("cp1251", "Потребление энергии"), ("cp1250", "Obciążenie sieci")],
)
def test_a_windows_code_page_keeps_the_names(read, page, name):
    assert list(read(table(["1", "2"], header=f"date;{name}").encode(page))) == [name]


LONG = "site,kind,date,v\n" + "".join(
    f"{site},{kind},2020-01-0{day},{site}{len(kind)}{day}\n"
    for day in (1, 2, 3)
    for site in (7, 8)
    for kind in ("pv", "wind")
)


def test_a_long_table_gets_a_column_for_each_combination_of_ids(read):
    frame = read(LONG)
    assert list(frame) == ["7 pv", "7 wind", "8 pv", "8 wind"]
    assert frame["8 pv"].tolist() == [821, 822, 823]
    assert read(LONG, columns=["8 PV"]).squeeze().tolist() == [821, 822, 823]


def test_a_long_table_with_several_values_is_chosen_from_by_id_or_by_value(read):
    text = "city,date,temp,sunshine hours\n" + "".join(
        f"{city},2020-01-0{day},{day},{day * len(city)}\n"
        for city in ("A", "BB")
        for day in (1, 2, 3)
    )
    assert list(read(text, columns="temp")) == ["temp [A]", "temp [BB]"]
    assert read(text, columns="BB")["sunshine hours [BB]"].tolist() == [2, 4, 6]


def test_series_that_never_overlap_are_told_apart_by_id_column(read):
    text = "plant,date,v\nA,2020-01-01,1\nA,2020-01-02,2\nB,2020-01-03,3\nB,2020-01-04,4\n"
    assert read(text, id_column="plant").count().to_dict() == {"A": 2, "B": 2}


def test_each_series_of_a_long_table_crosses_the_repeated_hour(read):
    index = pd.date_range("2021-10-31", periods=6, freq="h", tz="Europe/Berlin")
    rows = [f"{t:%Y-%m-%d %H:%M},{zone},{n}" for n, t in enumerate(index) for zone in "AB"]
    frame = read("\n".join(["time,zone,v", *rows]), timezone="Europe/Berlin")
    assert frame.to_dict("list") == {"A": list(range(6)), "B": list(range(6))}


def test_the_summary_gives_rows_step_span_columns_and_gaps(read, notes):
    read(table(["1", "-", "3", "4"]))
    for fact in ("4 rows", "step D", "2020-01-13 to 2020-01-16", "1 column: 'a'", "1 of 4 cells"):
        assert fact in notes.text


def test_only_a_long_empty_end_is_cut(read):
    assert len(read(table(["1", "2"] + ["-"] * 5))) == 7
    assert len(read(table(["1", "2"] + ["-"] * 500))) == 2


def test_a_row_without_its_id_is_refused_at_its_line(read):
    rows = [f"{shop},2024-01-0{day},{day}\n" for shop in "ab" for day in range(1, 8)]
    rows[9] = rows[9][1:]
    with pytest.raises(TsganError, match="line 11 has no id in 'shop'"):
        read("shop,date,y\n" + "".join(rows))


def test_a_long_table_without_its_ids_is_not_blamed_on_the_clocks(read):
    rows = "".join(f"2024-01-0{n % 7 + 1},{n}\n" for n in range(21))
    with pytest.raises(TsganError, match="3 rows on average, as in a long table") as refusal:
        read("date,y\n" + rows)
    assert "timezone" not in str(refusal.value)
