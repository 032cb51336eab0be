"""Rolandic."""
