"""Running tasks on a cluster's workers."""
