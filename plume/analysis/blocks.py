"""P is filled a block at a time, so that a long record never holds all of it."""

from collections.abc import Iterator

from plume.progress import track

BLOCK_ENTRIES = 4_000_000


def block_length(width: int) -> int:
    """How many rows of `width` entries make a block."""
    return max(BLOCK_ENTRIES // max(width, 1), 1)


def in_blocks(count: int, width: int) -> Iterator[slice]:
    """Slices through `count` rows of `width` entries, counted on a progress bar."""
    length = block_length(width)
    blocks = [slice(first, first + length) for first in range(0, count, length)]
    return track(blocks, "Following the plumes", len(blocks))
