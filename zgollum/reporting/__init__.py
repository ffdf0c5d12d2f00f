"""Running everything that a report shows. `plot.page` draws what comes of it."""
