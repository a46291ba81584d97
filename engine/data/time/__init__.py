"""Time steps, periods and calendars."""
