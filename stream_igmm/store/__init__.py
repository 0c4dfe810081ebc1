"""The console's database: the long record of flights, alerts, models and verdicts."""
