"""Topics, each below `<box id>/`. Up and down are disjoint, so that a box cannot write its own commands."""

DOWN_FILTERS = ("grid/state", "forecasts/#", "control/#")
UP_FILTERS = ("ChargingPoint/#", "connection/#", "site/#", "receipts/#", "records/#")

GRID_STATE = "grid/state"
PRICES = "forecasts/prices"
ACK = "control/ack"
HELLO_REQUEST = "control/hello"

PRESENCE = "connection/broker/state"
HELLO = "connection/hello"
SITE_STATUS = "site/status"
CHARGER_STATUS = "ChargingPoint/{name}/status"
RECEIPT = "receipts/command"

ONLINE = b"1"
OFFLINE = b"0"
