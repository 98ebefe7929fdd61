"""What the owner has set on the page: vehicles, the default wish, and the last wish for each wallbox."""

from collections.abc import Mapping

from steuerbox.model.charge_requests import (
    MOST_VEHICLES,
    STARTER_VEHICLES,
    ChargeRequest,
    ChargeRequestError,
    DefaultRequest,
    Vehicle,
)
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore


class Preferences:
    def __init__(self, database: Database) -> None:
        self._vehicle_store = JsonStore(database, "vehicles", Vehicle)
        self._default_store = JsonStore(database, "default wish", DefaultRequest)
        self._request_store = JsonStore(database, "last wishes", ChargeRequest)
        if not self._vehicle_store.load():
            with database.transaction():
                for vehicle_id, vehicle in STARTER_VEHICLES.items():
                    self._vehicle_store.put(vehicle_id, vehicle)
        self._vehicles = self._vehicle_store.load()
        self._default_request = self._default_store.load().get("site", DefaultRequest())
        if self._default_request.vehicle not in self._vehicles:  # a damaged database has lost it
            self._default_request = self._default_request.model_copy(
                update={"vehicle": next(iter(self._vehicles))}
            )
        self._last_requests = self._request_store.load()

    @property
    def vehicles(self) -> Mapping[str, Vehicle]:
        return self._vehicles

    @property
    def default_request(self) -> DefaultRequest:
        return self._default_request

    def vehicle(self, vehicle_id: str) -> Vehicle:
        if vehicle_id not in self._vehicles:
            known = ", ".join(self._vehicles)
            raise ChargeRequestError(
                "vehicle", "unknown-vehicle", f"is not in the vehicle list; choose from {known}"
            )
        return self._vehicles[vehicle_id]

    def save_vehicle(self, vehicle_id: str, vehicle: Vehicle) -> None:
        if vehicle_id not in self._vehicles and len(self._vehicles) >= MOST_VEHICLES:
            raise ChargeRequestError(
                "vehicle", "too-many-vehicles", f"the list holds {MOST_VEHICLES}; remove one first"
            )
        self._vehicle_store.put(vehicle_id, vehicle)
        self._vehicles[vehicle_id] = vehicle

    def remove_vehicle(self, vehicle_id: str) -> None:
        self.vehicle(vehicle_id)
        if vehicle_id == self._default_request.vehicle:
            raise ChargeRequestError(
                "vehicle", "vehicle-in-use", "is the default; choose another default first"
            )
        self._vehicle_store.remove(vehicle_id)
        del self._vehicles[vehicle_id]

    def save_default_request(self, wish: DefaultRequest) -> None:
        self.vehicle(wish.vehicle)
        self._default_store.put("site", wish)
        self._default_request = wish

    def last_request(self, charger: str) -> ChargeRequest | None:
        wish = self._last_requests.get(charger)
        return wish if wish is not None and wish.vehicle in self._vehicles else None

    def save_last_request(self, charger: str, wish: ChargeRequest) -> None:
        self._request_store.put(charger, wish)
        self._last_requests[charger] = wish
