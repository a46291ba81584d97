"""Amounts that are often exactly 0, such as rain."""
