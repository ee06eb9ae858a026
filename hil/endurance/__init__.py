"""Long runs: the fault campaign, which looks for lost alarms, and the soak, which looks for leaked resources."""
