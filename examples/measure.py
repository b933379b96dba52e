"""Capture, calibrate, design and process. For hardware, give a VISA address and a Shutter."""

import apdbench

with apdbench.connect("sim:keysight") as bench:
    bench.configure(channel=1, reference=2, sample_rate_hz=2.5e9, points=400, start_s=-40e-9)
    dark = bench.capture(2000, dark=True)
    lit = bench.capture(2000)
    shots = bench.capture(1000)

calibration = apdbench.calibrate(lit, dark, transimpedance_ohm=5e3, ionization_ratio=0.02)
design = apdbench.design(calibration, pfa=1e-6, gate_s=(40e-9, 60e-9))
summary = apdbench.Summary(apdbench.process(shots, design))

print("On the simulated bench:", calibration, sep="\n")
print(f"Detected {summary.detected} of {summary.shots} shots")
print(f"Delay {summary.delay_mean_s * 1e9:.2f} ns, jitter {summary.delay_std_s * 1e12:.0f} ps")
