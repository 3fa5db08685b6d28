"""Sizes past which input is refused, before anything is allocated for it."""

MAX_CHANNELS = 4096  # in each band
MAX_PAIRS = 10_000
MAX_ENTRIES = 4_000_000  # pairs times the channels of both bands

LEAST_GAIN_DB = -300
