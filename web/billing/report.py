"""The verifier's report, as a file that needs nothing else."""

from clscore.records.verification import Grouping, Verification
from steuerbox_web.i18n import language
from steuerbox_web.pages import STATIC_DIR, environment


def report_values(result: Verification, source: str, by: Grouping) -> dict[str, object]:
    return {
        "result": result,
        "source": source,
        "by": by,
        "groups": result.grouped(by),
        "amounts": result.amounts(),
        "faulted": {finding.record for finding in result.audit.findings},
    }


def report_document(result: Verification, source: str, by: Grouping, code: str) -> str:
    styles = "\n".join((STATIC_DIR / name).read_text(encoding="utf-8") for name in ("kit.css", "billing.css"))
    before = language.set(code)
    try:
        template = environment().get_template("billing/report_file.html")
        return template.render(report_values(result, source, by), styles=styles, language=str(code))
    finally:
        language.reset(before)
