from drivers.rate import MESSAGES_PER_S, message_allowance


def test_a_flood_is_cut_to_the_limit_and_every_tick_gets_some():
    limit = message_allowance(tick_s=0.125)
    assert limit.admit(10_000, now_s=100) == MESSAGES_PER_S
    assert [limit.admit(10_000, now_s=100 + tick / 8) for tick in range(1, 9)] == [MESSAGES_PER_S / 8] * 8


def test_a_message_from_every_sender_on_every_tick_is_never_limited():
    limit = message_allowance(tick_s=0.001, senders=256)
    assert all(limit.admit(256, now_s=tick * 0.001) == 256 for tick in range(5000))
