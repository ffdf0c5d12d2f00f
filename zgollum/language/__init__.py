"""What an analysis file is written in: YAML, typed keys, expressions and formulas."""
