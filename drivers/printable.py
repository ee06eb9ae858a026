"""Text from a device, a broker or a file passes through here on its way to a terminal, a log or a report."""


def printable(text: str) -> str:
    """`text` with a "?" for each character that could steer a terminal or forge a line."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else "?" for letter in text)
