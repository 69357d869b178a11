"""Ordinary objects that persist: python3 parts.py lmdb:parts.db"""
import dataclasses
import sys

import tsp


@tsp.persistent
@dataclasses.dataclass
class Part:
    id: int
    tags: list[str] = dataclasses.field(default_factory=list)


with tsp.open(sys.argv[1], create=True) as store:
    part = store.root.setdefault("first", Part(1))
    print(part)
    part.tags.append("seen")
    store.commit()
