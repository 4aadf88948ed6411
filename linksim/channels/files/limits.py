"""The sizes past which a channel file is refused, judged from its header."""

MAX_VARIABLES = 10_000
MAX_FILE_BYTES = 2**40  # also for one array, once decompressed
MAX_LOADED_BYTES = 2**31  # what has to be in memory at once


def in_gib(size: int) -> str:
    return f"{size / 2**30:,.5g} GiB"
