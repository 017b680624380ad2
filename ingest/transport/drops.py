"""The messages that this process has had to drop because one of its queues was full."""

from collections import Counter

SUBJECT = "_kinelive.drops"
"""Followed by a role, it answers with that process's counts by cause."""

TOO_FAST = "too_fast"

counts: Counter[str] = Counter()
