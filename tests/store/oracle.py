"""What a store must hold of a fleet: exactly what a backtest makes of its flights."""

import numpy as np

from harness.broker.deployment import nearly
from harness.broker.kafka import wait_until
from stream_igmm.app.queries.fleets import get_fleet
from stream_igmm.app.queries.measures import Measure
from stream_igmm.app.queries.trends import trend
from stream_igmm.store import tables
from stream_igmm.store.queries.alerts import AlertFilter, all_alerts, count_alerts
from stream_igmm.store.queries.population import fleet_names
from stream_igmm.store.queries.versions import list_versions
from stream_igmm.store.tables import FleetRow
from tests.store.history import rows_of


def assert_holds(store, flights, expected):
    """Wait for as much as the backtest gave, and then find each thing exactly once."""
    fleet, where = expected.model.fleet, AlertFilter(fleet=expected.model.fleet)
    wait_until(lambda: fleet in fleet_names(store), "the fleet")
    with store.reading() as connection:
        fleet_key = FleetRow.find(connection, fleet).key

    def rows(table):
        found = rows_of(store, table)
        ids = {f.key: f.flight_id for f in rows_of(store, tables.flights) if f.fleet == fleet_key}
        return [(ids[row.flight], row) for row in found if row.flight in ids]

    def complete():
        overview = get_fleet(store, fleet)
        return (
            overview.flights >= len(expected.scores)
            and overview.model_version == expected.model.version
            and count_alerts(store, where).total >= len(expected.alerts)
            and len(rows(tables.vectors)) >= len(flights)
        )

    wait_until(complete, "the store to catch up")
    assert sorted((id_, row.data) for id_, row in rows(tables.vectors)) == sorted(
        (flight.flight_id, np.asarray(flight.vector, "<f8").tobytes()) for flight in flights
    )
    assert sorted([id_, row.log_likelihood] for id_, row in rows(tables.scores)) == nearly(
        sorted([score["flight_id"], score["log_likelihood"]] for score in expected.scores)
    )
    alerts = [alert.message for alert in all_alerts(store, where)]
    assert sorted(alerts, key=_alert_id) == nearly(sorted(expected.alerts, key=_alert_id))
    versions = [row.version for row in list_versions(store, fleet, limit=10_000).items]
    assert versions == list(range(expected.model.version, 0, -1))
    [outliers] = trend(store, fleet, measure=Measure("outlier")).series
    assert (outliers.overall.count, outliers.overall.of) == (
        sum(alert["kind"] == "outlier" for alert in expected.alerts),
        len(expected.scores),
    )


def _alert_id(message):
    return message["alert_id"]
