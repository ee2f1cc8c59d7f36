"""What the commands of `atrm.cli` do."""
