"""Results folders made from given times, with no program run."""

import json
from dataclasses import asdict

from tuner.report.results import open_results
from tuner.store.records import Finish, Run, Settings


def run(config, seconds, *, status="ok", nodes=None, **fields):
    """A run's fields. Unless told otherwise it is charged for ten steps on its `nodes` knob."""
    nodes = nodes or config.get("nodes", 1)
    elapsed = 10 * (seconds or 1)
    return {
        **{"phase": "search", "config": config, "status": status, "seconds": seconds, "step_count": 10},
        **{"nodes": nodes, "charged": nodes, "elapsed": elapsed, "cost": elapsed * nodes / 3600, **fields},
    }


def made(folder, runs, name="made", **settings):
    knobs = list(dict.fromkeys(knob for each in runs for knob in each["config"]))
    records, clock = [("settings", Settings(name=name, knobs=knobs, **settings))], 1.7e9
    for number, fields in enumerate(runs, 1):
        records.append(("run", Run(run=number, started=clock, **fields)))
        clock += fields["elapsed"]
    records.append(("finish", Finish(reason="every configuration was measured")))
    folder.mkdir(parents=True, exist_ok=True)
    lines = [json.dumps({"record": kind, **asdict(record)}) + "\n" for kind, record in records]
    (folder / "log.jsonl").write_text("".join(lines))
    return open_results(folder)
