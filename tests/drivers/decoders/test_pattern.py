from drivers.decoders.outcome import Miss, Reading
from drivers.settings import Channel


def test_groups_are_fields_by_name_or_number(decode):
    channels = [Channel(name="ch4"), Channel(name="o2", field=2)]
    outcomes = decode(b"\nOK M 1,5 O 20.9\nboot\n", channels, format="regex", pattern=r"M (?P<ch4>\S+) O (\S+)")
    assert outcomes[:2] == [Reading("ch4", 1.5), Reading("o2", 20.9)]
    assert outcomes[2] == Miss("ch4", "the line does not match the pattern")


def test_a_group_that_took_no_part_gives_no_reading(decode):
    outcomes = decode(b"\nB2\n", [1, 2], format="regex", pattern=r"A(\d)|B(\d)")
    assert [type(outcome) for outcome in outcomes] == [Miss, Reading]


def test_a_pattern_that_backtracks_for_ever_costs_only_that_line(decode):
    outcomes = decode(b"\n" + b"1" * 200 + b"!\n11\n", [1], format="regex", pattern=r"^((?:1|11|1?1)+)$")
    assert outcomes == [Reading("s1", 11)]
