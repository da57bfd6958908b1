"""What an operator allows its offer to show."""

import hashlib
import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, SecretStr, model_validator

from gridseam.core.arrays import Floats, Ints
from gridseam.core.network import Record

Form = Literal["vertices", "factored"]
FormChoice = Literal["vertices", "factored", "auto"]
Commit = Literal["own", "shared"]

_NARROWEST_BAND = 1e-6
# A constant cost below this is what rounding leaves of none, and its band would depend on the prices.
_NO_CONSTANT = 1e-4


def _a_band(width: float) -> float:
    if 0 < width < _NARROWEST_BAND:
        raise ValueError(f"a band this narrow hides nothing: use 0 (none), or {_NARROWEST_BAND:g} to 1")
    return width


PriceBlur = Annotated[float, Field(ge=0, le=1), AfterValidator(_a_band)]
Bundle = Annotated[int, Field(ge=0, le=1000)]


class Consent(Record):
    """The most that an offer may show. Nothing that a coordinator asks for can widen it."""

    form: FormChoice = Field(
        "vertices", description="`auto`: vertices where the exact set is small, and else factored."
    )
    price_blur: PriceBlur = Field(0.0, description="The relative width of a price band; 0 is none.")
    bundle: Bundle = Field(
        0, description="With a focus, steps far from the margin go in bundles of this many units or more."
    )
    always_bundle: bool = Field(
        False, description="Bundle without a focus too. Such a round may cost more, or not clear."
    )
    send_forgone_profit: bool = Field(
        True, description="With an acknowledgement. Without it, a blurred or bundled round has no gap."
    )
    outage_factors: bool = Field(False, description="Send what N-1 security across borders needs.")
    offer_products: bool = Field(True, description="Take part in a round's reserves and caps, beside energy.")
    commit: Commit = Field(
        "own", description="`shared`: send switches, so that the coordinator decides which units run."
    )
    band_secret: SecretStr = Field(
        SecretStr(""), exclude=True, repr=False, description="Places the bands' edges. A study has none."
    )

    @model_validator(mode="before")
    @classmethod
    def _with_a_form_for_switches(cls, keys: Any) -> Any:
        is_shared = isinstance(keys, dict) and keys.get("commit") == "shared"
        return {"form": "auto"} | keys if is_shared else keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.always_bundle and self.bundle < 2:
            raise ValueError("`always_bundle` needs bundles: set `bundle` to 2 or more, or remove it")
        return self


RECOMMENDED = Consent(form="auto", price_blur=0.02)
"""What new agent configs say. docs/privacy.md has what it shows and what it costs."""


@dataclass(frozen=True)
class Bands:
    """Band k runs from (1 + width)^(k + offset) to the next. Negative prices mirror them, and 0 stays 0."""

    width: float
    offset: float

    @classmethod
    def of(cls, consent: Consent) -> "Bands | None":
        if not consent.price_blur:
            return None
        digest = hashlib.sha256(b"price bands " + consent.band_secret.get_secret_value().encode()).digest()
        return cls(consent.price_blur, int.from_bytes(digest[:6]) / 2**48)

    def shown(self, prices: Floats) -> Floats:
        """The geometric middle of each price's band."""
        step = math.log1p(self.width)
        band = np.floor(np.log(np.where(prices == 0, 1.0, np.abs(prices))) / step - self.offset)
        return np.asarray(np.sign(prices) * np.exp(step * (band + self.offset + 0.5)) + 0.0)

    def shown_steps(self, prices: Floats, units: Ints, middles_mw: Floats) -> Floats:
        """As `shown`, for the steps of cost curves: unit by unit, and in the order of their outputs.

        A parabola's prices lie on a line, and few lines pass through all of their bands. So where a unit's
        bands admit a line, only those of its ends are shown, and the steps between lie on the line that
        joins them. That too depends on the bands alone.
        """
        shown = self.shown(prices)
        _, starts, curve, counts = np.unique(
            units, return_index=True, return_inverse=True, return_counts=True
        )
        first, last = starts[curve], (starts + counts - 1)[curve]
        with np.errstate(invalid="ignore"):  # a step without end lies on no line
            along = (middles_mw - middles_mw[first]) / (middles_mw[last] - middles_mw[first])
            along = along.round(9)  # so that units of any size get the same prices from the same bands
            line = shown[first] + along * (shown[last] - shown[first])
            room = (math.sqrt(1 + self.width) - 1) * (np.abs(shown) + np.abs(line))
            fits = (np.abs(shown - line) <= room) & (shown[first] * shown[last] > 0)
        straight = np.bincount(curve, ~fits)[curve] == 0
        return np.where(straight & (along < 1), line, shown)

    def shown_constant(self, cost: float) -> float:
        return 0.0 if abs(cost) < _NO_CONSTANT else float(self.shown(np.array(cost)))
