"""Each option of a study, declared once: a flag of `run` and `project`, and a keyword of `gridseam.run`.

An option goes where its name is a field: to `ModelSpec`, to every `Consent`, or to the network's `Terms`.
That field is also its key in a scenario and in an agent's config. This module imports nothing heavy,
because `--help` reads it.
"""

from dataclasses import KW_ONLY, dataclass, replace
from inspect import Parameter
from pathlib import Path
from typing import Any, Literal

RUN, PROJECT = ("run",), ("project",)


@dataclass(frozen=True)
class Option:
    name: str
    kind: Any  # bool, int, float, str, Path, list[str] for names, or a Literal of choices
    metavar: str | None
    help: str
    _: KW_ONLY
    least: float | None = None
    most: float | None = None
    commands: tuple[str, ...] = RUN + PROJECT
    panel: str | None = None

    @property
    def flag(self) -> str:
        return flag(self.name)

    def parameter(self) -> Parameter:
        return Parameter(self.name, Parameter.KEYWORD_ONLY, default=False if self.kind is bool else None)


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _table(name: str, help: str, commands: tuple[str, ...] = RUN + PROJECT) -> Option:
    return Option(name, str, "TABLE", help, commands=commands)


def _switch(name: str, help: str, commands: tuple[str, ...] = RUN + PROJECT) -> Option:
    return Option(name, bool, None, help, commands=commands)


_PANELS: dict[str | None, list[Option]] = {
    None: [
        _switch("verify", "Also solve jointly, and compare.", RUN),
        Option(
            "cost_segments",
            int,
            "N",
            "Chords to a curved cost. Default: the scenario's, or 10.",
            least=1,
            most=1000,
        ),
        Option(
            "tolerance",
            float,
            "E",
            "Error allowed, as a share of each axis; 0 is exact. Default: the best that fits an upload.",
            least=0,
            most=1,
        ),
        Option("shortage_cost", float, "C", "Let load be shed at any bus, for this price per MWh."),
        Option("previous", Path, "RESULT.json", "Focus on what an earlier `run --json` printed."),
        Option("refine_gap", float, "G", "Refine down to this gap.", least=0, most=0.5, commands=RUN),
        Option("max_uploads", int, "N", "The most rounds. Default: 10.", least=1, most=100, commands=RUN),
    ],
    "What an offer shows": [
        Option(
            "form",
            Literal["vertices", "factored", "auto"],
            None,
            "`auto` is vertices where the exact set is small, else factored. "
            "Default: the scenario's, or auto for run and vertices for project.",
        ),
        Option("price_blur", float, "B", "Show prices in bands this wide, such as 0.02.", least=0, most=1),
        Option("bundle", int, "N", "With --previous, bundle far steps by N units.", least=0, most=1000),
        _switch("disclosure", "Show what a reader learns from the upload.", PROJECT),
    ],
    "For a case": [
        Option("by", str, "HOW", "Cut by area (the default), zone, a table of buses, or none.", commands=RUN),
        Option("load_scale", float, "X", "Multiply every load."),
        _table("unit_costs", "Unit costs in CSV or xlsx."),
        _table("ders", "Units to add, in CSV or xlsx, or an OpenDSS feeder's DERs in a .dss file."),
        Option("susceptance", Literal["matpower", "powermodels"], None, "DC convention. Default: matpower."),
    ],
    "For a case over several periods": [
        Option("periods", int, "N", "Default: as many as the tables have, or 1.", least=1, most=1_000_000),
        Option("period_minutes", float, "M", "Their length. Default: the case's, or 60."),
        Option("first_period", str, "WHEN", "Where to start: a number from 1, a date or a time stamp."),
        _table("loads", "Loads by period and bus."),
        _table("unit_limits", "Limits by period and unit."),
        _table("ratings", "Ratings by period and branch."),
        _table(
            "planned_outages",
            "Branches, ties and units that are out, `from` one period or time `to` another.",
        ),
        Option(
            "time_zone", str, "ZONE", "Of time stamps with no offset, such as Europe/Berlin. Default: UTC."
        ),
        _table(
            "commitment", "The units that may start and stop, with their least times and costs; or `all`."
        ),
    ],
    "Commitment": [
        Option(
            "commit", Literal["own", "shared"], None, "Who decides. Default: shared for run, own for project."
        ),
        Option(
            "mip_gap", float, "G", "Search down to this gap. Default: 0.005.", least=0, most=1, commands=RUN
        ),
        Option("mip_nodes", int, "N", "Or for at most so many nodes.", least=0, commands=RUN),
        _switch("make_whole", "Settle what units lose at the prices.", RUN),
    ],
    "Weeks and years": [
        Option("window", int, "N", "Clear the periods in rounds of N.", least=1, most=100, commands=RUN),
        Option("look_ahead", int, "M", "Each round also sees the next M.", least=0, most=99, commands=RUN),
        Option("stretches", int, "K", "Run K parts of the study side by side.", least=1, commands=RUN),
        Option("out", Path, "DIR", "Write each window as Parquet, and go on from those there.", commands=RUN),
        Option("real_time", float, "MINUTES", "Follow each window with rounds so long.", commands=RUN),
        _table("actual_loads", "The loads that those rounds meet.", RUN),
        _table("actual_unit_limits", "And the units' limits.", RUN),
        _switch("benefits", "Also run each participant alone, and give its gain.", RUN),
        _table("baseline", "The ties' flows when alone, by period. Default: the fallbacks.", RUN),
    ],
    "Reserves and limits on sums": [
        _table("reserves", "Each area's need, by period."),
        _switch("own_reserves", "Each area covers its need with its own units."),
        _table("reserve_offers", "The units that offer each reserve, and their prices."),
        _table("budgets", "Limits on units' energy, fuel or emissions over the round."),
        _table("branch_groups", "Limits on sums of flows."),
    ],
    "Feeders": [
        Option("power_flow", Literal["linear", "ac"], None, "`ac` includes losses. Default: linear."),
        _switch("ac_check", "Check each feeder's dispatch with an AC power flow.", RUN),
        Option("voltage_margin_pu", float, "PU", "Tighten the voltage limits.", commands=PROJECT),
        _switch("tap_changers", "Under AC, move the case's.", PROJECT),
        _switch("joint_infeeds", "Its reference buses hang on one bus above.", PROJECT),
        Option("voltage_limits_pu", str, "LOW,HIGH", "In place of the case's."),
        _switch("tolerate_breaches", "Make a limit that is broken already no worse."),
        _switch("transformer_ratings", "In an OpenDSS feeder, hold them too."),
        Option("max_unbalance_percent", float, "X", "Of an OpenDSS feeder's voltages."),
        Option("regulators", Literal["held", "act"], None, "In an OpenDSS feeder. Default: held."),
        _switch("pq_chart", "Also find the MW and Mvar that it can exchange.", PROJECT),
    ],
    "Customers' devices": [
        _table("charging", "Charging sessions."),
        _table("heat_pumps", "Heat pumps, with their heat demand."),
        Option("customers", list[str], "NAMES", "The units and stores that belong to customers, or `all`."),
        Option("pool", int, "N", "Show such devices only in sums over N or more. Default: 0.", least=0),
    ],
    "N-1 security": [
        _switch("n_1", "Stay secure after the loss of any one branch."),
        Option("overload_cost", float, "C", "Per MW and hour of a branch's worst overload. Default: 1000."),
        Option(
            "outages", list[str], "NAMES", "What a case may lose, alone or as `a + b`. Default: each branch."
        ),
        Option("monitored", list[str], "NAMES", "The branches that must then hold. Default: all."),
        Option("make_up", list[str], "NAMES", "The units that make up lost power. Default: all."),
        _table("outage_list", "These lists in a table, or a file of contingencies."),
    ],
}

OPTIONS = {each.name: replace(each, panel=panel) for panel, options in _PANELS.items() for each in options}


def options_of(command: str) -> list[Option]:
    return [option for option in OPTIONS.values() if command in option.commands]
