import calendar as stdlib
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import shapely

from awm.calendars.equality import compare
from awm.calendars.rotas import Pattern
from awm.calendars.written import read_calendar, write_calendar
from awm.errors import BadInput, TooLarge
from awm.formats import xml
from awm.formats.awql_reader import read_query
from awm.model.objects import Objects, Record

DAY_S = 86_400
ZONES = ["UTC", "Europe/Helsinki", "America/Sao_Paulo", "Australia/Lord_Howe", "Asia/Kathmandu", "Pacific/Apia"]


def defined(attributes, content=""):
    return read_calendar(xml.parse(f"<calendar {attributes}>{content}</calendar>".encode()))


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=datetime.fromisoformat(text).tzinfo or UTC).timestamp()


def labels(calendar, *times):
    return [None if np.isnan(g) else calendar.label(g) for g in calendar.granules(np.array([at(t) for t in times]))]


def pattern(repeat, prefix="", tick="P1D", start="2026-01-05"):
    return f'<pattern start="{start}" tick="{tick}" prefix="{prefix}" repeat="{repeat}"/>'


def test_the_papers_pattern_makes_pairs_with_gaps_between():
    calendar = defined("", pattern("FEG", tick="PT1S", start="1970-01-01T00:00:01"))
    np.testing.assert_array_equal(calendar.granules(np.arange(9.0)), [np.nan, 1, 1, np.nan, 4, 4, np.nan, 7, 7])


def test_canonical_forms_of_the_papers_words():
    assert Pattern(0, 1, "baba", "a").canonical()[2:] == ("ab", "")
    assert len(Pattern(0, 1, ("b" + "ab" * 5) * 3).canonical().repeat) == 11


def test_months_of_four_centuries_are_those_of_the_standard_library():
    spans = defined('name="month"').spans(at("0001-01-02"), at("0400-12-31T12:00"))
    _, days = np.unique(spans.granules_s, return_counts=True)
    days[0] += 1
    assert days.tolist() == [stdlib.monthrange(year, month)[1] for year in range(1, 401) for month in range(1, 13)]
    assert days.sum() == 146_097
    assert (days[:2].sum() + 1, days[:3].sum(), days[:37].sum() + 1, days[:38].sum()) == (60, 90, 1127, 1155)


def test_daylight_saving_changes_the_length_of_days_and_nights():
    def hours(name, start):
        spans = defined(f'name="{name}" zone="Europe/Helsinki"').spans(at(start), at(start))
        return ((spans.ends_s - spans.starts_s) / 3600).tolist()

    assert (hours("day", "2026-03-29T12:00"), hours("day", "2026-10-25T12:00")) == ([23], [25])
    assert (hours("nightShift", "2026-03-29T00:00"), hours("nightShift", "2026-10-25T00:00")) == ([7], [9])
    assert labels(defined('name="hour" zone="Europe/Helsinki"'), "2026-10-25T00:30", "2026-10-25T01:30") == [
        "2026-10-25T03:00:00+03:00",
        "2026-10-25T03:00:00+02:00",
    ]


@pytest.mark.parametrize("zone", ZONES)
def test_granules_are_what_the_local_clock_says(zone):
    times_s = np.random.default_rng(1).uniform(at("2009-01-01"), at("2019-01-01"), 2000).round()
    local = [datetime.fromtimestamp(one, ZoneInfo(zone)) for one in times_s]
    expected = {
        "day": lambda t: t.date().isoformat(),
        "week": lambda t: t.strftime("%G-W%V"),
        "quarter": lambda t: f"{t.year}-Q{(t.month + 2) // 3}",
        "minute": lambda t: t.replace(second=0).isoformat().replace("+00:00", "Z"),
        "businessMonth": lambda t: t.strftime("%Y-%m") if t.weekday() < 5 else None,
    }
    for name, label in expected.items():
        found = labels(defined(f'name="{name}" zone="{zone}"'), *(t.isoformat() for t in local))
        assert found == list(map(label, local)), name
    nights = defined(f'zone="{zone}"', '<span days="Fri-Mon" from="22:00" to="06:00"/>').contains(times_s)
    evenings = [t - timedelta(hours=6) for t in local]
    assert nights.tolist() == [t.time() >= time(16) and t.weekday() in (4, 5, 6, 0) for t in evenings]


DEFINITIONS = [
    ('name="hour"', ""),
    ('per="PT6H"', ""),
    ('name="businessHours" per="PT15M" holidays="FI"', "<except>2011-10-31 12-30</except>"),
    ('name="weekend" months="Oct-Mar"', ""),
    ('per="year" yearStarts="Apr" monthDays="1-7 -1"', '<span from="02:30" to="03:30"/><span from="04:00"/>'),
    ("", pattern("FGEGFF", "GFG", "PT7H", "2011-10-01T03:00")),
]


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize(("attributes", "content"), DEFINITIONS)
def test_spans_agree_with_dense_sampling_and_survive_writing(zone, attributes, content):
    calendar = defined(f'{attributes} zone="{zone}"', content)
    times_s = np.arange(at("2011-09-20"), at("2012-04-10"), 300.0)
    spans = calendar.spans(times_s[0], times_s[-1])
    span = np.searchsorted(spans.starts_s, times_s, side="right") - 1
    inside = (span >= 0) & (times_s < spans.ends_s[span])
    assert inside.any()
    np.testing.assert_array_equal(calendar.granules(times_s), np.where(inside, spans.granules_s[span], np.nan))
    assert read_calendar(xml.parse(write_calendar(calendar).encode())) == calendar


def test_holidays_move_and_a_night_belongs_to_its_evening():
    days = defined('name="businessDay" holidays="fi"', "<except>2026-04-07</except>")
    assert labels(days, *(f"2026-04-0{day}" for day in range(2, 9))) == ["2026-04-02", *[None] * 5, "2026-04-08"]
    assert labels(days, "2027-03-26", "2027-04-02") == [None, "2027-04-02"]
    nights = defined('name="nightShift" per="month"', "<except>12-24</except>")
    assert labels(nights, "2026-12-24T03:00", "2026-12-25T03:00", "2027-01-01T03:00") == ["2026-12", None, "2026-12"]


def test_the_condition_reads_times_dates_counts_and_lists():
    where = '<inCalendar attribute="t" calendar="weekend" zone="America/New_York"/>'
    condition = read_query(f"<select><where>{where}</where></select>".encode()).where
    saturday = "2026-01-10T12:00:00Z"
    yes = [saturday, "2026-01-10", at(saturday), 1000 * at(saturday), ["x", saturday], "2026-01-12T04:59:59Z"]
    no = ["2026-01-10T04:59:59Z", "2026-01-12", 3 * DAY_S, "259200", None, True, "soon", {}, "2026-13-10"]
    objects = Objects.of(Record("a", "Shop", shapely.Point(0, 0), {"t": value}) for value in yes + no)
    assert condition.matches(objects).tolist() == [True] * len(yes) + [False] * len(no)


NOW_S = at("2026-06-01")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (('name="businessDay"', ""), ("", '<span days="Mon Tue"/><span days="Wed-Fri" from="00:00" to="00:00"/>')),
        (('name="nightShift" zone="Europe/Helsinki"', ""), ('name="nightShift" per="day" zone="Europe/Helsinki"', "")),
        (('name="businessDay" holidays="FI"', ""), ('holidays="FI"', '<span days="Mon-Fri"/>')),
        (("", pattern("FEG")), ("", pattern("FFEGGF", "F", "PT12H"))),
        (('name="year" months="Feb"', ""), ('name="month" months="2" monthDays="1-29"', "")),
        (('name="businessDay"', "<except>2026-01-10</except>"), ('name="businessDay"', "")),
    ],
)
def test_equal_definitions_are_proven_equal(first, second):
    verdict = compare(defined(*first), defined(*second), NOW_S)
    assert (verdict.witness_s, verdict.checked_s) == (None, None)


@pytest.mark.parametrize(
    ("first", "second", "witness"),
    [
        (('name="businessDay"', ""), ('name="businessWeek"', ""), "2026-06-02"),
        (('name="businessDay"', ""), ('name="businessDay" holidays="FI"', ""), "2026-06-19"),
        (('name="day"', ""), ('name="day"', "<except>02-29</except>"), "2028-02-29"),
        (('name="day"', ""), ('name="day"', "<except>2300-01-01</except>"), "2300-01-01"),
        (('holidays="FI"', pattern("E", tick="P2D")), ('holidays="FI"', pattern("FE")), "2026-06-19"),
        (("", pattern("E")), ("", pattern("E", "EG")), "2026-01-06"),
        (('name="day" zone="Europe/London"', ""), ('name="day" zone="Africa/Lagos"', ""), "2026-10-25T23:00"),
    ],
)
def test_a_difference_has_a_witness(first, second, witness):
    assert compare(defined(*first), defined(*second), NOW_S).witness_s == at(witness)


async def test_what_cannot_be_proven_says_how_far_it_was_checked():
    async def asked(interval):
        both = "".join(f'<calendar name="day" zone="Europe/{city}"/>' for city in ("Helsinki", "Tallinn"))
        return (await read_query(f"<compareCalendars {interval}>{both}</compareCalendars>".encode()).answer(None)).rows

    checked = {"from": "2010-01-01T00:00:00Z", "to": "2020-01-01T00:00:00Z"}
    assert await asked('from="2010-01-01" to="2020-01-01"') == [{"equal": True, "proven": False, "checked": checked}]
    [row] = await asked("")
    assert not row["equal"]
    assert date.fromisoformat(row["witness"]["first"]) != date.fromisoformat(row["witness"]["second"])


@pytest.mark.parametrize(
    ("attributes", "content", "message"),
    [
        ('name="buisnessDay"', "", "did you mean 'businessDay'"),
        ('name="day" zone="Europe/Helsinky"', "", "did you mean 'Europe/Helsinki'"),
        ('name="day" holidays="Atlantis"', "", "no holidays are known"),
        ('name="day" holidays="DE-XX"', "", "no holidays are known"),
        ('per="PT7M"', "", "per must be"),
        ('monthDays="0"', "", "monthDays holds"),
        ("", '<span from="25:00"/>', "time of day"),
        ("", '<span days="T"/>', "is no weekday"),
        ("", '<span days="Sun" from="22:00" to="06:00"/><span days="Mon" from="05:00"/>', "starts on Sun overlaps"),
        ("", pattern("FG"), "repeats an E"),
        ("", pattern("E", start="2026-01-05T00:00+02:00"), "no offset"),
        ('name="day"', "<except>02-30</except>", "holds dates"),
    ],
)
def test_a_bad_definition_is_named(attributes, content, message):
    with pytest.raises(BadInput, match=message):
        defined(attributes, content)


def test_endless_spans_are_refused():
    with pytest.raises(TooLarge, match="shorter interval"):
        defined('name="minute"').spans(0, np.inf)
