"""report.html. Each section is a function of the results, and is None where it does not apply."""

from pathlib import Path

from tuner.report.evidence import timed_configs
from tuner.report.html.page import write_page
from tuner.report.results import Results
from tuner.report.sections import choices, decision, records, resources, scaling


def write_html(results: Results, path: Path) -> None:
    settings, timed = results.settings, timed_configs(results)
    date = str(settings.provenance.get("date", ""))[:10]
    about = [f"Tuned for {settings.objective}", f"machine {settings.machine}", date]
    sections = [
        decision.decision(results),
        choices.cost_against_time(results, timed),
        choices.leaders(results, timed),
        scaling.cost_by_layout(results, timed),
        scaling.speed_up(results, timed),
        resources.regions(results, timed),
        choices.knobs_that_mattered(results, timed),
        resources.memory(results),
        records.search(results),
        records.failures(results),
        records.configurations(results, timed),
        records.provenance(results),
    ]
    write_page(path, settings.name, " · ".join(filter(None, about)), sections)
