"""Estimators: each method designs a linear recurrence, and one kernel runs it."""
