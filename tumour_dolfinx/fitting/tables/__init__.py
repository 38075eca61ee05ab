"""From the tables that people keep to the observations of a fit."""
