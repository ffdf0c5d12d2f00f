"""Expected events beside the data: in bins for stacked plots, and as yields."""
