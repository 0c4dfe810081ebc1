"""The HTML reports: of a model and of a period. They need the `report` extra."""
