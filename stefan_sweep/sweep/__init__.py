"""Studies, their cells, the store and the cluster."""
