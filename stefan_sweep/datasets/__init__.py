"""From results to labelled datasets, their errors and rates, and selections from them."""
