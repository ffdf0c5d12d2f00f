"""All that is known of the simulation's noise: what of an effect it supports, and its likelihood.

Every threshold is in `policy`, which a model stores.
"""
