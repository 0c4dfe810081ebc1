"""When each row of a table was recorded, and which recording it belongs to."""
