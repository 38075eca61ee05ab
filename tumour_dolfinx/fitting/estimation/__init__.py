"""Nonlinear regression with mixed effects. Nothing here knows of tumours."""
