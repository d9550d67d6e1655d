"""Writes every report of a results folder."""

import json
from dataclasses import asdict

from tuner.report.csvfile import write_csv
from tuner.report.journal import write_journal
from tuner.report.recommendation import recommend
from tuner.report.results import Results
from tuner.report.sections import write_html
from tuner.report.t4 import t4_document
from tuner.report.tables import configs_table, regions_table, runs_table
from tuner.store.folder import replacing
from tuner.store.records import FORMAT


def write_reports(results: Results) -> None:
    folder, best = results.folder, recommend(results)
    for name, table in (("runs.csv", runs_table(results)), ("configs.csv", configs_table(results))):
        with replacing(folder / name) as path:
            write_csv(table, path)
    if len(regions := regions_table(results)):
        with replacing(folder / "regions.csv") as path:
            write_csv(regions, path)
    with replacing(folder / "provenance.json") as path:
        path.write_text(json.dumps(results.settings.provenance, indent=2) + "\n")
    with replacing(folder / "t4.json") as path:
        path.write_text(json.dumps(t4_document(results)) + "\n")
    with replacing(folder / "study.journal") as path:
        write_journal(results, path)
    # An earlier recommendation that no longer holds must not be left to be acted on.
    if best is None:
        (folder / "best.json").unlink(missing_ok=True)
    else:
        with replacing(folder / "best.json") as path:
            settings = results.settings
            fields = {
                "format": FORMAT,
                **asdict(best),
                "caveats": settings.caveats,
                "provenance": settings.provenance,
            }
            path.write_text(json.dumps(fields, indent=2) + "\n")
    if results.finish is None or results.finish.job_script is None:
        (folder / "job.sh").unlink(missing_ok=True)
    else:
        with replacing(folder / "job.sh") as path:
            path.write_text(results.finish.job_script, encoding="utf-8", errors="surrogateescape")
            path.chmod(0o755)
    with replacing(folder / "report.html") as path:
        write_html(results, path)
