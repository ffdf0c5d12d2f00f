"""The likelihood as a sum of terms: its derivatives, its minimum, and the data it expects."""
