"""Shards: the note that each leaves when it is finished, and the joining of their folders."""

import json
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path

from jaxmal.core.errors import InputError
from jaxmal.ensemble.files import replacing
from jaxmal.ensemble.manifest import MANIFEST, STORE_FORMAT, Manifest
from jaxmal.ensemble.store import Store


@dataclass(frozen=True)
class Receipt:
    """Shard `shard` of `shards` has finished. `arguments` are its command, without what says where to run."""

    shard: int
    shards: int
    arguments: list[str]
    finished: float = field(default_factory=time.time)

    def write(self, checkpoint: Path) -> None:
        with replacing(checkpoint / f"shard-{self.shard}-of-{self.shards}.json") as partial:
            partial.write_text(json.dumps({"format": STORE_FORMAT, **asdict(self)}))


def receipts(checkpoint: Path) -> list[Receipt]:
    """A damaged receipt counts as none."""
    found = []
    for path in sorted(checkpoint.glob("shard-*.json")):
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] <= STORE_FORMAT:
                arguments = list(map(str, stored["arguments"]))
                found.append(Receipt(int(stored["shard"]), int(stored["shards"]), arguments, float(stored["finished"])))
        except (ValueError, KeyError, TypeError):
            continue
    return found


def merge_checkpoints(sources: Sequence[Path], target: Path) -> tuple[int, int]:
    """Copies sound chunks and receipts into `target`. Gives how many chunks were copied, and how many damaged.

    Nothing is written unless every folder holds the same study, and `sources` are never changed.
    """
    jobs = _jobs(sources)
    targets = {name: Store(target / name, stores[0].manifest) for name, stores in jobs.items()}
    for store in targets.values():
        store.check()
    copied = damaged = 0
    with ExitStack() as stack:
        for name, into in targets.items():
            stack.enter_context(into.opened())
            offered = [(store, span) for store in jobs[name] for span in sorted(store.spans())]
            for source, span in offered:
                if into.sealed(span) is not None:
                    continue
                if (sealed := source.sealed(span)) is None:
                    damaged += 1
                else:
                    into.write_sealed(span, sealed)
                    copied += 1
        for receipt in (receipt for folder in sources for receipt in receipts(folder)):
            receipt.write(target)
    return copied, damaged


def _jobs(sources: Sequence[Path]) -> dict[Path, list[Store]]:
    """The stores of each job, by the job's place in a checkpoint."""
    jobs: dict[Path, list[Store]] = {}
    for source in sources:
        folders = [path.parent for path in sorted(source.rglob(MANIFEST))]
        if not folders:
            raise InputError(f"{source} holds no chunks. Give the folders that the shards had as --out.")
        if jobs and not any(folder.relative_to(source) in jobs for folder in folders):
            raise InputError(f"{source} and {sources[0]} hold different kinds of study. Nothing was changed.")
        for folder in folders:
            if (manifest := Manifest.read(folder)) is None:
                raise InputError(f"{folder / MANIFEST} is damaged. Run that shard again, which mends it.")
            stores = jobs.setdefault(folder.relative_to(source), [])
            if stores and stores[0].manifest.digest != manifest.digest:
                differences = stores[0].manifest.differences(manifest, "in the first", "in the second")
                raise InputError(
                    f"{stores[0].folder} and {folder} hold different studies: {differences}. Nothing was changed. "
                    "Merge only shards of one command."
                )
            stores.append(Store(folder, manifest))
    return jobs
