import math
from datetime import datetime, timedelta, timezone

import pytest

from gateway.errors import InputError
from hil.logs import LogOptions
from hil.study.releases import Release, read_releases

START = datetime(2026, 5, 20, tzinfo=timezone.utc)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", start=START, **options):
        (tmp_path / "releases.csv").write_bytes(text.encode(encoding))
        return read_releases(tmp_path / "releases.csv", ("North", "South"), start, LogOptions(**options))

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "start,end\n3600,5400",
        "start,end\r1h,1h30m\r",
        "id,ExpEndDatetime,ExpStartDatetime\r\né,2026-05-20 01:30:00+00:00,2026-05-20T03:00:00+02:00\r\n",
        "Releases from the tank\n\nStart;Duration (h);\n20.05.2026 01:00;0,5;\n;;\n",
        '# by the site\nfrom\tto\tnote\n5/20/2026 1:00 AM\t5/20/2026 1:30 AM\t"two\nlines"\n',
        "Start date,Start time,Length\n2026-05-20,01:00,30m\n",
        "Date, Start, Stop\n20/05/2026, 01:00, 01:30\n",
        "start_min,end_min\n60,90\nstart_min,end_min\n",
        f"start,end\n{START.timestamp() + 3600},{START.timestamp() + 5400}\n",
    ],
)
def test_lists_as_people_keep_them_mean_the_same(read, text, encoding):
    assert read(text, encoding) == [Release(3600, 5400)]


def test_a_source_is_optional_and_an_open_release_lasts_until_the_next(read):
    assert read("start,end,source\n50,,south\n10\n") == [Release(10, 50), Release(50, math.inf, 1)]


def test_a_source_is_matched_as_a_header_is(read):
    assert read("start,source\n10,\uff2eorth\n")[0].source == 0


def test_the_logs_options_settle_zone_and_date_order(read):
    text = "start,end\n01/06/2026 02:00,01/06/2026 03:00\n"
    assert read(text, date_order="dmy", time_zone=timezone(timedelta(hours=2)))[0].start_s == 12 * 86400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", 'no column is named "start"'),
        ("10,20\n", 'no column is named "start"'),
        ("start end\n10 20\n", "separate them by commas"),
        ("planned start,actual start\n1,2\n", "could each be the start"),
        ("start,end\n1,2\nsoon,5\n", "line 3: .*soon.* is not a time"),
        ("start,end\n5,2\n", "line 2: the release ends before it starts"),
        ("start,end\n1,5,2,5\n", "line 2: has more cells"),
        ('start,end,note\n1,2,"open\n3,4,\n', "check the quotes"),
        ("start,end,source\n1,2,Nroth\n", "line 2: the source .* is no sensor"),
        ("start,end\n01/06/2026 02:00,01/06/2026 03:00\n", "--date-order dmy or --date-order mdy"),
        ("start,end\n46162.041667,46162.0625\n", "line 2: .* a spreadsheet's day number"),
        ("start\n" + "1\n" * 1001, "more than 1000 rows"),
    ],
)
def test_a_list_that_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_dates_need_a_log_with_dates(read):
    with pytest.raises(InputError, match="the log has none"):
        read("start\n2026-05-20 01:00\n", start=None)
