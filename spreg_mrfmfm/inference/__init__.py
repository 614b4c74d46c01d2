"""From a target to a fit record: pilots, adaptation, run length, races, evidence."""
