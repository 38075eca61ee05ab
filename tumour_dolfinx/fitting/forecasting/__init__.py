"""A forecast from the runs that a fit to scans leaves plausible."""
