"""Reading an offline W&B run back from its file: a 7-byte header, then a LevelDB log of protobuf records."""

import json
import struct

from wandb.proto.wandb_internal_pb2 import Record

BLOCK, HEADER, WHOLE, LAST = 32768, 7, 1, 4


def records(path):
    content, at, fragments = path.read_bytes(), HEADER, b""
    while at + HEADER <= len(content):
        if BLOCK - at % BLOCK < HEADER:
            at += BLOCK - at % BLOCK
            continue
        _, length, kind = struct.unpack_from("<IHB", content, at)
        fragments += content[at + HEADER : at + HEADER + length]
        at += HEADER + length
        if kind in (WHOLE, LAST):
            yield Record.FromString(fragments)
            fragments = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def read_run(path):
    found = list(records(path))

    def of(kind):
        return [getattr(record, kind) for record in found if record.HasField(kind)]

    (run,) = {run.run_id: run for run in of("run")}.values()
    return {
        "id": run.run_id,
        "config": values(run.config.update),
        "history": [values(row.item) for row in of("history")],
        "summary": values(item for summary in of("summary") for item in summary.update),
        "artifacts": [artifact.type for artifact in of("artifact")],
        "preempting": bool(of("preempting")),
        "exit_codes": [end.exit_code for end in of("exit")],
    }
