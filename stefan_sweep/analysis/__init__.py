"""Distances, rates and bounds: arrays in, arrays out."""
