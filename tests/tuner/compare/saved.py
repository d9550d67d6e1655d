"""The files that `tune compare` reads, made from given times."""

import json

from tuner.bench.suite import Timing
from tuner.bench.table import bench_table
from tuner.report.csvfile import write_csv


def pytest_json(path, samples, *, cpu="Zen", host="a", calibration=None, group=None, summary_only=False):
    """As `--benchmark-json` writes it, or with `summary_only` as `--benchmark-save` does."""
    benchmarks = []
    for name, times in samples.items():
        times = sorted(map(float, times))
        stats = {"min": times[0], "q1": times[len(times) // 4]} | ({} if summary_only else {"data": times})
        extra = {"calibration_seconds": calibration} if calibration else {}
        benchmarks.append(
            {"name": name, "fullname": f"t.py::{name}", "group": group, "stats": stats, "extra_info": extra}
        )
    machine = {"node": host, "cpu": {"brand_raw": cpu, "count": 2}}
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"machine_info": machine, "benchmarks": benchmarks, "datetime": "2025-01-01"}))
    return path


def bench_file(path, seconds, *, machine="Zen", host="a", software="numpy 2"):
    """`seconds` has each variant's time in each round. The variant memcpy is the limit of the rest."""
    timings = [
        (
            number,
            Timing(
                group="copy",
                problem="plain" if variant == "memcpy" else "indirect",
                variant=variant,
                seconds=time,
                calibration=1e-3,
                work=1.0,
                unit="GB/s",
                ranks=1,
                limit="plain",
            ),
        )
        for variant, times in seconds.items()
        for number, time in enumerate(times, 1)
    ]
    write_csv(bench_table(timings, {"machine": machine, "host": host, "software": software}), path)
    return path
