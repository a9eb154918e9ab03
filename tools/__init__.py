"""Commands for those who work on jaxecg; not installed."""
