"""One round of each example, compared with the joint optimum."""

from pathlib import Path

from gridseam.core.errors import SolverError
from gridseam.projection.effort import Effort
from gridseam.scenario import read_scenario
from gridseam.study.compare import conclude
from gridseam.study.request import requested_study
from gridseam_cli.local.play import play_on_services
from gridseam_cli.progress import show_progress
from gridseam_cli.terminal import out
from gridseam_cli.views.result import show_result

FOLDER = Path(__file__).parent

_EXAMPLES: dict[Path | str, tuple[str, str]] = {
    FOLDER / "areas.toml": (
        "Three areas, three ties",
        "Each area is an IEEE RTS-24 with its own loads and fuel prices. Its agent posts one offer, "
        "and none of its buses, lines or units.",
    ),
    FOLDER / "feeders.toml": (
        "A transmission grid and four feeders",
        "The coordinator holds the RTS-24. Each 13-bus feeder posts the cost curve of its six DERs, "
        "with its voltage and line limits built in.",
    ),
    "gridseam:day9": (
        "A day on which units start and stop",
        "Three areas post one offer each for 24 hours, with an anonymous switch for each unit that may stop. "
        "The coordinator commits them all together, and certifies the gap.",
    ),
}


def show_examples() -> None:
    for number, (file, (title, description)) in enumerate(_EXAMPLES.items(), 1):
        out.print(f"{number}. {title}", style="bold")
        out.print(description, end="\n\n")
        with show_progress() as progress:
            study = read_scenario(file) if isinstance(file, Path) else requested_study(file, {})
            rounds = play_on_services(study, Effort(), {}, progress)
            result = conclude(study, rounds, verify=True, progress=progress)
        show_result(result)
        out.print()
        if result.status != "cleared":
            raise SolverError(f"the example {file} did not clear, which is a fault in gridseam: report it")
    out.print("Next", style="bold")
    out.print("  gridseam demo --serve      watch rounds in the console")
    out.print("  gridseam run CASE.m        run your own grid")
    out.print("  gridseam run gridseam:day9 --report day.html    see which units are on, and when")
    out.print(f"The two scenarios are in {FOLDER}", soft_wrap=True)
