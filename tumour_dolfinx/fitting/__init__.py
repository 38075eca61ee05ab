"""`fit`: the values of some keys that best explain sizes over time, or later scans."""
