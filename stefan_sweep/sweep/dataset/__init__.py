"""One labelled dataset for each study: its curves, errors and rates."""
