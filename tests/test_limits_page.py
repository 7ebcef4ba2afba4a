"""docs/limits.md states the values that the code enforces."""

import csv
import re
from pathlib import Path

from h11._connection import DEFAULT_MAX_INCOMPLETE_EVENT_SIZE

from loopwarden.clients.logs import decoding, workbook
from loopwarden.estimators.core.limits import LARGEST_VALUE
from loopwarden.estimators.methods.filter_bank.hypotheses import MOST_HYPOTHESES
from loopwarden.estimators.methods.sample_mean import SampleMeanSettings
from loopwarden.estimators.models import expression_parser
from loopwarden.estimators.parsing import matrices, yaml_json
from loopwarden.estimators.plant import feed_schema, schema, size_limits
from loopwarden.estimators.plant.build_model import MOST_NONLINEAR_STATES
from loopwarden.service import limits
from loopwarden.service.api import alarm_schemas
from loopwarden.service.ingest.compression import MOST_MEMBERS

PAGE = Path(__file__).parents[1] / "docs" / "limits.md"
UNITS = {"": 1, "KiB": 2**10, "MiB": 2**20, "minutes": 60, "days": 86_400}
WINDOWS = SampleMeanSettings.model_json_schema()["properties"]["windows"]

# By how each row begins, in the page's order.
ROWS = {
    "Plants": [limits.PLANTS],
    "Connections": [limits.CONNECTIONS],
    "Time for a complete": [limits.SILENT_SECONDS],
    "An unfinished request head": [DEFAULT_MAX_INCOMPLETE_EVENT_SIZE],
    "A pause": [limits.SILENT_SECONDS],
    "Unanswered on one": [limits.STREAM_MESSAGES, limits.STREAM_BYTES],
    "Unanswered bodies": [limits.BACKLOG_BYTES, limits.ALWAYS_BYTES],
    "Results waiting": [limits.WATCH_BYTES],
    "A page": [limits.LARGEST_PAGE_SIZE],
    "A body of samples": [limits.MESSAGE_BYTES],
    "A WebSocket message": [limits.MESSAGE_BYTES],
    "Members": [MOST_MEMBERS],
    "Samples in a list": [limits.MESSAGE_SAMPLES],
    "Samples in a list ×": [limits.MESSAGE_VALUES],
    "Opening brackets": [limits.MESSAGE_BRACKETS],
    "Objects and values": [limits.MESSAGE_ITEMS],
    "A line of line protocol": [limits.LINE_CHARACTERS],
    "Tag values waiting": [limits.WAITING_VALUES],
    "A reading": [LARGEST_VALUE],
    "A jump": [limits.GAP_STEPS, limits.GAP_YEARS],
    "A time ahead": [limits.SECONDS_AHEAD],
    "The body of an operator": [limits.ACTION_BYTES],
    "A comment": [alarm_schemas.LONGEST_COMMENT],
    "Shelving": [alarm_schemas.LONGEST_SHELF_SECONDS],
    "A plant file": [limits.PLANT_BYTES],
    "Nesting": [yaml_json.LARGEST_DEPTH],
    "Values": [yaml_json.LARGEST_SIZE],
    "Text": [yaml_json.LARGEST_TEXT],
    "Keys and values": [yaml_json.LARGEST_YAML],
    "Lists and mappings": [yaml_json.MOST_CONTAINERS],
    "Keys of a mapping": [yaml_json.LARGEST_MAPPING],
    "A name": [schema.Signal.model_json_schema()["properties"]["name"]["maxLength"]],
    "A number in a model": [matrices.LARGEST_ENTRY],
    "`period`": [schema.SHORTEST_PERIOD, schema.LONGEST_PERIOD],
    "States, inputs": [schema.MOST_SIGNALS],
    "A command's `delay`": [schema.LONGEST_DELAY],
    "A signal's `missing`": [schema.MOST_SENTINELS],
    "Modes": [schema.MOST_MODES],
    "Hypotheses": [MOST_HYPOTHESES],
    "(1 + modes": [size_limits.LARGEST_PLANT],
    "For `monitor`": [size_limits.LARGEST_MONITOR],
    "Windows": [WINDOWS["maxItems"], WINDOWS["items"]["maximum"]],
    "States of a nonlinear": [MOST_NONLINEAR_STATES],
    "An expression": [expression_parser.LONGEST, expression_parser.DEEPEST],
    "Operations": [expression_parser.MOST_OPERATIONS],
    "Terms": [schema.MOST_SIGNALS],
    "`ids_rules`": [feed_schema.MOST_RULES, feed_schema.MOST_RULE_VALUES, feed_schema.LONGEST_LIST],
    "`feed.max_age`": [feed_schema.MOST_HELD_PERIODS],
    "A check on the server": [limits.CHECK_SECONDS],
    "Checks waiting": [limits.CHECKS_WAITING, limits.CHECK_WAIT_SECONDS],
    "A log sent": [limits.LOG_BYTES],
    "A replay with": [limits.REPLAY_SECONDS],
    "Replays waiting": [limits.REPLAYS_WAITING, limits.REPLAY_WAIT_SECONDS],
    "Memory": [limits.WORKER_BYTES],
    "Reports": [limits.REPORT_SECONDS, limits.REPORTS_BYTES],
    "A line of a log": [decoding.LONGEST_LINE],
    "A CSV cell": [csv.field_size_limit()],
    "Rows of a sheet": [workbook.MOST_ROWS],
    "A workbook": [workbook.MAX_COMPRESSION_RATIO, workbook.ALWAYS_UNPACKED],
}


def test_each_row_of_the_page_has_the_values_of_the_code():
    rows = re.findall(r"^\| (?!What)(.+?) \| (.+?) \|", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    for (what, limit), (start, values) in zip(rows, ROWS.items(), strict=True):
        numbers = re.findall(rf"(\d[\d,]*(?:e-?\d+)?) ?({'|'.join(filter(None, UNITS))})?", limit)
        assert what.startswith(start)
        assert [float(number.replace(",", "")) * UNITS[unit] for number, unit in numbers] == values, what
