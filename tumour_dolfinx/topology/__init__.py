"""Contacts, pinches and extinction: their detection, and the surgery that passes them."""
