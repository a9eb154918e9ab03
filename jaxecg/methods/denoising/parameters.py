"""The parameters of the denoiser `fusion`. Results record them by name."""

from dataclasses import dataclass

from jaxecg.methods.common.schema import trained


@dataclass(frozen=True)
class DenoiserParameters:
    high_pass_hz: float = trained(0.5, "The edge of the high-pass that removes the baseline.")
    hum_hz: tuple[float, float] = trained(
        (34.0, 73.0), "A steady tone between these frequencies is hum, and is removed."
    )
    template_s: float = trained(
        10.0, "A beat's template is made of the like beats within this time on either side."
    )
