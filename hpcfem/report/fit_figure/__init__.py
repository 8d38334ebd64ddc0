"""The figure of a fit. It needs only the summary."""
