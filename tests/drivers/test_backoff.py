import threading

from drivers.backoff import Backoff, pause


def test_delays_double_up_to_the_cap_and_start_again_on_reset():
    backoff = Backoff(first_s=1, longest_s=8)
    for span_s in (1, 2, 4, 8, 8):
        assert span_s / 2 <= backoff.next_delay_s() <= span_s
    backoff.reset()
    assert backoff.next_delay_s() <= 1


def test_a_fleet_does_not_return_all_at_once():
    delays_s = [Backoff(first_s=10).next_delay_s() for _ in range(200)]
    assert max(delays_s) - min(delays_s) > 2.5


def test_a_stop_ends_a_pause():
    stop = threading.Event()
    waiter = threading.Thread(target=pause, args=(3600, stop), daemon=True)
    waiter.start()
    stop.set()
    waiter.join(30)
    assert not waiter.is_alive()
