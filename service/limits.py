"""The bounds that keep one sender or viewer from exhausting the server. docs/limits.md states them."""

MIB = 2**20

PLANTS = 10_000
CONNECTIONS = 10_000
"""The defaults of --max-plants and --max-connections."""

PLANT_BYTES = 4 * MIB
"""The largest plant file."""

MESSAGE_BYTES = 16 * MIB
"""The largest HTTP body or WebSocket message of samples."""

MESSAGE_SAMPLES = 100_000
"""The longest list of samples."""

MESSAGE_VALUES = 2_000_000
"""The most samples x (states + inputs + outputs) in one list, as a short sample can have a long result."""

MESSAGE_ITEMS = 500_000
"""The most objects and values in a body of tags, and the most lines in a body of IDS alerts."""

MESSAGE_BRACKETS = 1_000_000
"""The most `{` and `[` in a body of JSON. They are counted before parsing, as each takes some 70 bytes."""

LINE_CHARACTERS = 1_000_000
"""The longest line of line protocol."""

ACTION_BYTES = 1 * MIB
"""The largest body of an operator's action."""

WORKER_BYTES = 2048 * MIB
"""The memory of one check or replay, where the system can bound it."""

WAITING_VALUES = 200_000
"""A plant takes no more tags while this many values wait in its open slots."""

STREAM_MESSAGES = 1024
STREAM_BYTES = 1 * MIB
"""A stream is not read further while this much of it is unanswered."""

BACKLOG_BYTES = 128 * MIB
ALWAYS_BYTES = 4096
"""The unanswered bodies and messages of all connections, and what each may hold whatever the others do."""

LARGE_BATCHES = 2
"""How many batches of more than twice `STREAM_BYTES` are worked on at once."""

SILENT_SECONDS = 30
"""The longest that a request's head may take, and the longest pause in its body."""

DRAIN_SECONDS = 20
"""How long a stopping server waits for the samples that it has read to be answered."""

WATCH_BYTES = 4 * MIB
"""The results that may wait for one viewer; older ones are dropped."""

CHECK_SECONDS = 40
"""A check that takes longer is stopped."""

CHECKS_WAITING = 8
CHECK_WAIT_SECONDS = 15
"""One check runs at a time. So many may wait for their turn, for so long."""

LOG_BYTES = 64 * MIB
REPLAY_SECONDS = 120
"""The largest log to replay, and the longest that its upload and its replay may take together."""

REPLAYS_WAITING = 4
REPLAY_WAIT_SECONDS = 15
"""One replay runs at a time. So many may wait for their turn, for so long."""

REPORT_SECONDS = 3600
REPORTS_BYTES = 128 * MIB
"""How long a replay's report is kept, and the room for all of them."""

HELD_STEPS = 1000
"""How many steps before a page or a watch are searched for the command that was held at its start."""

PAGE_SIZE = 1000
LARGEST_PAGE_SIZE = 10_000

SECONDS_AHEAD = 15 * 60
"""A time further ahead of the clock is refused: once taken, it would make every true time a conflict."""

GAP_STEPS = 10**10
GAP_YEARS = 100
"""A jump in `k` beyond either is refused, for the same reason."""
