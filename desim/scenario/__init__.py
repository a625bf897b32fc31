"""Scenarios: TOML becomes a validated, frozen model. Loading one never runs code."""
