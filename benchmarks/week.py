"""`growth` up to a whole week. It takes minutes and 1.3 GB of disk, so it runs only when it is named."""

from benchmarks import growth


def run() -> None:
    growth.run(7 * 24)
