"""Trying clustermend out: the demo, simulations, and the embedded servers that they run on."""
