"""Exits with status 0 if two files hold the same JSON: values, types and key order.

The first may be JSON Lines. This shares no code with libtsp, so it can vouch for a round trip.
"""

import json
import re
import sys
from pathlib import Path


def read(path: Path) -> object:
    data = path.read_bytes()
    text = data.decode(json.detect_encoding(data))
    if path.suffix.lower() not in (".jsonl", ".ndjson"):
        try:
            return json.loads(text)
        except json.JSONDecodeError:
            pass
    return [json.loads(line) for line in re.split("[\r\n]", text) if line.strip()]


def main(first: str, second: str) -> None:
    sys.setrecursionlimit(10_000)
    if json.dumps(read(Path(first))) != json.dumps(read(Path(second))):
        sys.exit(f"{first} and {second} differ")


if __name__ == "__main__":
    main(*sys.argv[1:])
