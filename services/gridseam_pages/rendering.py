"""Templates and the files that go with them. Everything put into a template is escaped."""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from gridseam_pages import formats

if TYPE_CHECKING:
    from jinja2 import Environment

_FILTERS = (
    "amount",
    "clock",
    "dated",
    "gap",
    "hold",
    "moment",
    "net",
    "plural",
    "power",
    "sentence",
    "size",
    "span",
    "window",
)
# plotly.js adds an empty <style> and fills it by script. This is the hash of no text.
EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"


@cache
def environment(*packages: str) -> "Environment":
    """The shared templates, and those in the `templates` folder of each of these packages."""
    from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

    loader = ChoiceLoader([PackageLoader(package) for package in (*packages, "gridseam_pages")])
    found = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    found.filters |= {name: getattr(formats, name) for name in _FILTERS}
    found.globals["bundled_styles"] = _bundled_styles
    found.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return found


@cache
def assets() -> dict[str, Path]:
    """By name. plotly.js comes from its Python package, which need not be imported for that."""
    plotly = find_spec("plotly")
    origin = plotly and plotly.origin
    assert origin, "plotly is a dependency"
    own = {
        name: Path(__file__).parent / "static" / name
        for name in ("pages.css", "plots.js", "live.js", "icon.svg")
    }
    return own | {"plotly.min.js": Path(origin).parent / "package_data" / "plotly.min.js"}


@cache
def _bundled_styles() -> list[str]:
    """The ids of the style sheets that plotly.js adds for its maps, unless it finds the id taken.

    A page takes them, as it has no map and its content security policy would refuse the sheets.
    """
    found = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', assets()["plotly.min.js"].read_bytes())
    return [each.decode() for each in found]
