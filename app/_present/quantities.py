"""The results that each step gives, which are what a limit may name."""

from collections.abc import Mapping

from apdbench.analysis._core import QUANTITIES, Quantity

RESULTS: Mapping[str, Mapping[str, Quantity]] = {
    # A scope delivers volts.
    "calibrate": {
        name: Quantity(label, unit.format(unit="V")) for name, (label, unit) in QUANTITIES.items()
    },
    "design": {
        "threshold": Quantity("Threshold, in σ of the noise", ""),
        "miss_probability": Quantity("Predicted miss probability", ""),
        "delay_error_s": Quantity("Predicted delay error", "s"),
    },
    "measure": {
        "detection_probability": Quantity("Shots detected", "%"),
        "delay_mean_s": Quantity("Mean delay", "s"),
        "delay_std_s": Quantity("Delay jitter, rms", "s"),
        "level_mean": Quantity("Mean light, of the calibration's", ""),
        "flagged_share": Quantity("Shots flagged", "%"),
    },
    "bias-sweep": {
        "ionization_ratio": QUANTITIES["ionization_ratio"],
        "photoelectrons": QUANTITIES["photoelectrons"],
        "best_bias_v": Quantity("Bias of best sensitivity", "V"),
        "gain": Quantity("Mean gain M there", ""),
        "excess_noise": Quantity("Excess noise factor F there", ""),
        "sensitivity_photoelectrons": Quantity("Sensitivity there, photoelectrons", ""),
    },
    "attenuation-sweep": {
        "sensitivity_db": Quantity("Sensitivity, as attenuation", "dB"),
        "sensitivity_photoelectrons": QUANTITIES["sensitivity_photoelectrons"],
    },
    "delay-sweep": {
        "slope": Quantity("Slope of measured on set delay", ""),
        "offset_s": Quantity("Measured delay at a setting of 0", "s"),
        "nonlinearity_s": Quantity("Largest departure from the line", "s"),
    },
}
