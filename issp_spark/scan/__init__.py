"""Units, their blocks, and the summary that a scan makes of them. This code draws no noise."""
