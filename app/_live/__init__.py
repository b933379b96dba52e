"""The engine behind the window: acquisition, calibration and running statistics, with no Qt."""
