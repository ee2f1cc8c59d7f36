"""Statistics, tables and plots, from datasets alone."""
