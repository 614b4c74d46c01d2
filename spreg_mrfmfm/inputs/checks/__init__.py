"""Find input that could be fitted, but is not what the user meant.

Each check yields its findings as text. An `Evident` one is refused under ``strict``,
and any other is a warning. ``docs/inputs.md`` states every threshold, and
``benchmarks/input_checks.py`` measures how often the checks are wrong.
"""
