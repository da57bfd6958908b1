"""What an operator allows its offer to show."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from gridseam.network import Record

Form = Literal["vertices", "factored"]
FormChoice = Literal["vertices", "factored", "auto"]

_NARROWEST_BAND = 1e-6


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
    band_secret: SecretStr = Field(
        SecretStr(""), exclude=True, repr=False, description="Places the bands' edges. A study has none."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.always_bundle and self.bundle < 2:
            raise ValueError("`always_bundle` needs bundles: set `bundle` to 2 or more, or remove it")
        return self


RECOMMENDED = Consent(form="auto", price_blur=0.02)
"""What new agent configs say. docs/privacy.md has what it shows and what it costs."""
