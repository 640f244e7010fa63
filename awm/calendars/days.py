"""Which days a calendar keeps. A day is counted from 1 January 1970."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from awm.errors import BadInput, quoted
from awm.model.objects import Array, Mask


@dataclass(frozen=True)
class Days:
    """All days, but for those that the fields rule out."""

    months: tuple[int, ...] = ()
    """Only in these months. January is 1."""
    month_days: tuple[int, ...] = ()
    """Only on these days of the month. The last is -1."""
    holidays: str | None = None
    """Not on the public holidays of this country (`FI`) or part of one (`DE-BW`)."""
    dates: tuple[str, ...] = ()
    """Not on these dates. One without a year (`12-24`) comes every year."""

    def keeps(self, days: Array) -> Mask:
        """Tell which of some days are kept."""
        kept = np.ones(len(days), dtype=bool)
        if self == Days():
            return kept
        dates = days.astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        month, day = months.astype(int) % 12 + 1, (dates - months).astype(int) + 1
        if self.months:
            kept &= np.isin(month, self.months)
        if self.month_days:
            kept &= np.isin(day, self.month_days) | np.isin((dates - (months + 1)).astype(int), self.month_days)
        if self.holidays:
            years = np.unique(months.astype(int) // 12 + 1970).tolist()
            kept &= ~np.isin(days, [one for year in years for one in _holidays_in(self.holidays, year)])
        yearly = [int(text.replace("-", "")) for text in self.dates if len(text) == 5]
        return np.asarray(kept & ~np.isin(100 * month + day, yearly) & ~np.isin(days, self.single_days))

    @property
    def single_days(self) -> Array:
        """The days that are left out once."""
        return np.array([text for text in self.dates if len(text) > 5], dtype="datetime64[D]").astype(int)


def holidays_named(code: str) -> str:
    """Return the code of a country, or of a part of one, whose holidays are known."""
    code = code.strip().upper()
    try:
        _public_holidays(code, ())
    except NotImplementedError:
        raise BadInput(f"no holidays are known for {quoted(code)}; give an ISO 3166 code: FI, US, DE-BW") from None
    return code


def _public_holidays(code: str, years: tuple[int, ...]) -> Any:
    import holidays

    country, _, part = code.partition("-")
    if country not in holidays.registry.EntityLoader.get_country_codes():
        raise NotImplementedError
    return holidays.country_holidays(country, subdiv=part or None, years=years)


@lru_cache(maxsize=16_384)
def _holidays_in(code: str, year: int) -> tuple[int, ...]:
    if not 1 <= year <= 9999:
        return ()
    return tuple(np.array(list(_public_holidays(code, (year,))), dtype="datetime64[D]").astype(int).tolist())
