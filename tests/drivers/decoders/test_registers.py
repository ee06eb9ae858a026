import math

from hypothesis import given
from hypothesis import strategies as st

from drivers.decoders.outcome import Fault, Reading
from drivers.decoders.registers import MAX_REGISTERS, Request, decode, parts, plan
from drivers.settings import Channel

DATA_TYPES = st.sampled_from(["uint16", "int16", "uint32", "int32", "float32"])


def channel(register=0, **keys):
    return Channel(name="a", address=1, register=register, **keys)


def holding(*words):
    return {(3, number): word for number, word in enumerate(words)}


def test_swapped_words_are_a_fault_and_not_clean_air():
    words = holding(0x4365, 0x0000)
    assert decode(channel(data_type="float32", word_order="high-first"), words) == Reading("a", 229)
    swapped = decode(channel(data_type="float32", word_order="low-first"), words)
    assert "word_order" in swapped.reason


def test_zero_is_a_reading_and_nan_a_fault():
    as_float = channel(data_type="float32", word_order="high-first")
    assert decode(as_float, holding(0, 0)) == Reading("a", 0)
    assert decode(as_float, holding(0x7FC0, 0)) == Fault("a", "reports nan")


def test_only_the_masked_status_bits_are_a_fault():
    guarded = channel(status_register=1, status_mask=0x0F)
    assert decode(guarded, holding(5, 0x80)) == Reading("a", 5)
    assert decode(guarded, holding(5, 0x82)) == Fault("a", "status register shows 0x0002")


def test_near_registers_of_one_type_share_a_request():
    channels = [channel(3, status_register=0, status_mask=1), channel(100), channel(4, register_type="input")]
    assert plan(channels) == [Request(3, 0, 4), Request(3, 100, 1), Request(4, 4, 1)]


@given(st.lists(st.builds(channel, st.integers(0, 90), data_type=DATA_TYPES), max_size=40), st.booleans())
def test_every_value_lies_whole_in_one_request_of_bounded_length(channels, merge):
    requests = plan(channels, merge=merge)
    assert all(request.length <= MAX_REGISTERS for request in requests)
    for each in channels:
        assert any(set(parts(each)[0].registers) <= set(request.registers) for request in requests)


@given(DATA_TYPES, st.integers(0, 0xFFFF), st.integers(0, 0xFFFF))
def test_any_words_give_a_finite_reading_or_a_fault(data_type, first, second):
    outcome = decode(channel(data_type=data_type), holding(first, second))
    assert isinstance(outcome, Fault) or math.isfinite(outcome.value)
