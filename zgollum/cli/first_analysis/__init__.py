"""What `zgollum init` makes of event files: their `tables`, `processes`, `features` and `text`."""
