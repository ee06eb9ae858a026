"""Scenarios: air, leaks and faults on a timetable, and what a subscriber must and must not hear meanwhile."""
