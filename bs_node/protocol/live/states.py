"""The legal transitions of a live BS. Its phase changes by no other means.

No pair's coming or going is an event here: the frames go on, with whoever answers.
"""

from typing import Literal

Phase = Literal[
    "joining",
    "idle",
    "measuring",
    "offering",
    "iterating",
    "deciding",
    "splitting",
    "handing over",
    "ending",
    "over",
]
Event = Literal[
    "ready",
    "frame due",
    "measured",
    "another round",
    "last round",
    "over a power limit",
    "decided",
    "handed over",
    "stop",
    "end acknowledged",
]

TRANSITIONS: dict[tuple[Phase, Event], Phase] = {
    ("joining", "ready"): "idle",
    ("joining", "stop"): "ending",
    ("idle", "frame due"): "measuring",
    ("idle", "stop"): "ending",
    ("measuring", "measured"): "offering",
    ("measuring", "stop"): "ending",
    ("offering", "another round"): "iterating",
    ("offering", "last round"): "deciding",
    ("offering", "stop"): "ending",
    ("iterating", "another round"): "iterating",
    ("iterating", "last round"): "deciding",
    ("iterating", "stop"): "ending",
    ("deciding", "over a power limit"): "splitting",
    ("deciding", "decided"): "handing over",
    ("deciding", "stop"): "ending",
    ("splitting", "decided"): "handing over",
    ("splitting", "stop"): "ending",
    ("handing over", "handed over"): "idle",
    ("handing over", "stop"): "ending",
    ("ending", "end acknowledged"): "over",
}

# When each phase of a frame ends at the latest, in frames after the frame opened.
DEADLINES: dict[Phase, float] = {
    "offering": 0.8,
    "iterating": 0.8,
    "deciding": 0.85,
    "splitting": 0.9,
    "handing over": 1.0,
}
# No further round opens later than this, in frames after the frame was due. So a BS that has
# fallen behind catches up.
LAST_ROUND_OPENS = 0.7
