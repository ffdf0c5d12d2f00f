"""What each question returns: records, with their tables and rounding. Nothing here runs a fit."""
