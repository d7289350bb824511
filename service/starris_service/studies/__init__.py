"""Resumable Monte Carlo studies, which compare schemes over a sweep of one field of a scenario."""
