from drivers.printable import printable


def test_what_could_steer_a_terminal_is_replaced_and_the_rest_is_kept():
    assert printable("CO₂ 5 µg\x1b[2J\r\n\u202e\ud800") == "CO₂ 5 µg?[2J????"
