"""The statistics, as functions of a geometry, grouped by the question that they answer."""
