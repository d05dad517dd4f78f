"""Estimators, moments and tests: arrays in, arrays out."""
