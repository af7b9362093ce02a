"""Categories with many levels, as effects or as columns, without their dummy matrices."""
