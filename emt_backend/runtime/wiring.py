"""All that a worker does with messages from boxes, and by itself. `app.py` lists the routes and pages."""

from emt_backend.alerts import clocks, storage, watch, webhook
from emt_backend.billing import gaps, records
from emt_backend.boxes import documents, eebus, history, presence, status
from emt_backend.commands import delivery, evidence
from emt_backend.core.config import BackendConfig
from emt_backend.core.database import Database
from emt_backend.core.fleet import Fleet, Timing
from emt_backend.dispatch import dispatches, feeder_limits, flexibility
from emt_backend.gateways import certificates, link_causes, meter_values, tcp_services, wake_up
from emt_backend.monitoring.influx import export
from emt_backend.prices import issuing, sources
from emt_backend.runtime import cluster
from emt_backend.updates import campaigns, releases

# The handlers of one topic run in this order, in one transaction.
_FEATURES = (
    campaigns.register,
    certificates.register,
    clocks.register,
    delivery.register,
    dispatches.register,
    documents.register,
    eebus.register,
    evidence.register,
    feeder_limits.register,
    flexibility.register,
    meter_values.register,
    history.register,
    export.register,
    link_causes.register,
    presence.register,
    sources.register,
    issuing.register,
    gaps.register,
    records.register,
    releases.register,
    cluster.register,
    status.register,
    storage.register,
    tcp_services.register,
    wake_up.register,
    watch.register,
    webhook.register,
)


def create_fleet(config: BackendConfig, database: Database, timing: Timing) -> Fleet:
    fleet = Fleet(config, database, timing)
    for register in _FEATURES:
        register(fleet)
    return fleet
