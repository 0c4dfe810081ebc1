"""One file for each version of the schema. A released file is never edited."""
