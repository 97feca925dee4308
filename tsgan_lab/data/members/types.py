"""Any column as floats, and back in its own type."""

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format
from pydantic import BaseModel

from tsgan_lab.errors import TsganError

UNKNOWN = -1.0  # the code of a label that is not among `labels`
_EPOCH, _SECOND = pd.Timestamp(0).as_unit("us"), pd.Timedelta(seconds=1).as_unit("us")
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")

Label = bool | int | float | str


class ColumnType(BaseModel):
    """A number stays itself, a label becomes its position, and a time becomes seconds since 1970.

    Attributes:
        dtype: The pandas dtype's name.
        labels: The texts, truth values or categories that occur, if the column holds any.
        ordered: True for an ordered pandas Categorical.
        date_format: For dates that came as text, their strftime pattern.
        timezone: The zone of the times. They are counted in UTC, unless all are at local midnight.
    """

    kind: Literal["number", "label", "time", "date", "duration", "period"]
    dtype: str
    labels: list[Label] | None = None
    ordered: bool = False
    date_format: str | None = None
    timezone: str | None = None
    in_utc: bool = False

    @property
    def is_date(self) -> bool:
        return self.kind in ("time", "date")

    @classmethod
    def of(cls, column: pd.Series) -> "ColumnType":
        dtype, present = str(column.dtype), column.dropna()
        found = pd.api.types.infer_dtype(present)
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = [_plain(label) for label in column.cat.categories]
            return cls(kind="label", dtype=dtype, labels=labels, ordered=column.cat.ordered)
        if found in _NUMERIC:
            return cls(kind="number", dtype=dtype)
        if found in ("datetime64", "datetime"):
            times = pd.DatetimeIndex(present)
            zone = None if times.tz is None else str(times.tz)
            in_utc = zone is not None and not times.is_normalized
            return cls(kind="time", dtype=dtype, timezone=zone, in_utc=in_utc)
        if found in ("date", "period"):
            return cls(kind=found, dtype=dtype)
        if found in ("timedelta64", "timedelta"):
            return cls(kind="duration", dtype=dtype)
        distinct = pd.Series(list(dict.fromkeys(map(_plain, present))), dtype=object)
        if found == "string" and (pattern := _date_format(distinct)):
            return cls(kind="time", dtype=dtype, date_format=pattern)
        return cls(kind="label", dtype=dtype, labels=sorted(distinct, key=str))

    def encode(self, column: pd.Series) -> np.ndarray:
        """[row] of floats, with NaN for gaps. It may be another table's column, of another type."""
        try:
            return self._encode(column)
        except (ValueError, TypeError) as error:
            raise TsganError(
                f"The column {column.name!r} should hold a {self.kind} in each cell ({error}). "
                "Correct it."
            ) from None

    def _encode(self, column: pd.Series) -> np.ndarray:
        if self.labels is not None:
            codes, distinct = pd.factorize(column)
            known = {_key(label): float(code) for code, label in enumerate(self.labels)}
            return np.array([*(known.get(_key(each), UNKNOWN) for each in distinct), np.nan])[codes]
        if self.is_date:
            is_text = pd.api.types.infer_dtype(column) == "string"
            pattern = self.date_format if is_text else None
            times = pd.DatetimeIndex(pd.to_datetime(column, format=pattern))
            if times.tz is not None:
                times = times.tz_convert(None if self.in_utc else self.timezone).tz_localize(None)
            return ((times.as_unit("us") - _EPOCH) / _SECOND).to_numpy(float)
        if self.kind == "duration":
            return (pd.to_timedelta(column) / _SECOND).to_numpy(float)
        if self.kind == "period":
            return np.where(column.isna(), np.nan, column.astype(self.dtype).array.asi8)
        if column.dtype == np.float32:  # by its shortest text, so that 0.1 stays on its decimals
            return column.to_numpy().astype(str).astype(float)
        return pd.to_numeric(column).to_numpy(float, na_value=np.nan)

    def decode(self, values: np.ndarray) -> pd.Series:
        gaps = np.isnan(values)
        whole = np.where(gaps, -1, values).astype(np.int64)
        if self.labels is not None:
            labels = pd.Series(pd.Categorical.from_codes(whole, self.labels, self.ordered))
            return (
                labels if self.dtype == "category" else as_dtype(labels.astype(object), self.dtype)
            )
        if self.kind == "period":
            return pd.Series(pd.arrays.PeriodArray(whole, pd.PeriodDtype(self.dtype))).mask(gaps)
        if self.kind == "number":
            return pd.Series(values).astype(self.dtype)
        spans = pd.Series(np.rint(values * 1e6).astype("timedelta64[us]"))
        if self.kind == "duration":
            return spans.astype(self.dtype)
        times = _EPOCH + spans
        if self.in_utc:
            times = times.dt.tz_localize("UTC").dt.tz_convert(self.timezone)
        elif self.timezone:
            summer = np.ones(len(times), bool)
            times = times.dt.tz_localize(self.timezone, summer, nonexistent="shift_forward")
        if self.date_format:
            times = times.dt.strftime(self.date_format)
        return as_dtype(times.dt.date if self.kind == "date" else times, self.dtype)


def as_dtype(column: pd.Series, name: str) -> pd.Series:
    """`astype` for a dtype that either pandas has named.

    pandas 3 calls its text "str". Given that name, pandas 2 would spell each gap as "nan".
    """
    return column.astype(pd.Series(dtype=name).dtype if name == "str" else name)


def _plain(label: Any) -> Label:
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, Label) else str(label)


def _key(label: Any) -> str:
    """The same for 2, 2.0 and "2", since another tool's file may spell a label its own way."""
    label = _plain(label)
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _date_format(texts: pd.Series) -> str | None:
    """The pattern that spells every one of these texts as a date, if there is one."""
    for dayfirst in (False, True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a guess that goes against `dayfirst`
            pattern = guess_datetime_format(texts.iloc[0], dayfirst=dayfirst)
        is_date = pattern and "%Y" in pattern and pattern != "%Y" and "%z" not in pattern
        if is_date and pd.to_datetime(texts, format=pattern, errors="coerce").notna().all():
            return pattern
    return None
