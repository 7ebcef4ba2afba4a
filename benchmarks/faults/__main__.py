"""`make kill-test`."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from .embedded import embedded_server
from .kills import kill_test
from .senders import Violation

# So short that samples are being removed while the server is killed.
_KEEP_SECONDS = 40


def main() -> None:
    parser = argparse.ArgumentParser(description="Kill a server under load, and audit it after each restart.")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="loopwarden-kill-test-"))
    start = embedded_server(folder, "--keep-days", str(_KEEP_SECONDS / 86_400))
    try:
        counts = kill_test(start, arguments.kills, arguments.seed, _KEEP_SECONDS)
    except Violation as violation:
        sys.exit(f"Failed: {violation}. The data and the server's log are in {folder}")
    shutil.rmtree(folder)
    for name, count in sorted(counts.items()):
        print(f"{count:>12,} {name}")
    print("No acknowledged sample was lost or applied twice. Results and events equal an unbroken run's.")


if __name__ == "__main__":
    main()
