"""Named granularities of time, such as business days and night shifts, in any time zone."""
