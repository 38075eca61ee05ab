"""The fit to later scans, in which every run is dear, and its errors."""
