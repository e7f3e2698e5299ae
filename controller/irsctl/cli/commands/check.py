"""`irsctl check`."""

from dataclasses import asdict

from irsctl.cli.options import BenchArgument, JsonOption
from irsctl.cli.output import print_json


def command(bench: BenchArgument, as_json: JsonOption = False) -> None:
    """Validate a config, talk to each device, and make sure that readings are not stale."""
    from irsctl.cli.console import console
    from irsctl.config.bench import load_bench
    from irsctl.control.checkup import Checkup, Finding, Report
    from irsctl.errors import DeviceError
    from irsctl.estimate.methods import METHODS, load_method
    from irsctl.files.text import printable

    with console(stoppable=False) as monitor:
        config = load_bench(bench)
        if config.control.method not in METHODS:
            load_method(config.control.method)
        if config.replay is not None:
            from irsctl.experiments.replay import load_replay

            summary = f"the sweep has {len(load_replay(config, monitor).labels)} codewords"
            report = Report([Finding("ok", None, summary)])
        else:
            with monitor.progress("Checking") as advance:
                report = Checkup(config, lambda: advance("readings")).run()
    if as_json:
        findings = [asdict(finding) for finding in report.findings]
        response = report.response and asdict(report.response)
        responses = {name: asdict(each) for name, each in report.responses.items()}
        print_json(
            {"ok": report.ok, "findings": findings, "response": response, "responses": responses}
        )
    else:
        print(f"{'ok':8} {bench} is valid")
        for finding in report.findings:
            if finding.level != "problem":
                print(f"{finding.level:8} {printable(finding.message)}", flush=True)
    if not report.ok:
        problems = (printable(f.message) for f in report.findings if f.level == "problem")
        raise DeviceError("\nirsctl: ".join(problems))
