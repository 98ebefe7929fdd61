import pytest

from steuerbox.updates.faults import new_faults
from tests.rigs.updates import no_flush_of_the_whole_disk  # noqa: F401


@pytest.mark.parametrize(
    ("known", "now", "blamed"),
    [
        (["clock"], ["clock", "link"], ["link"]),
        (["clock", "eebus.listen"], ["evidence"], ["evidence"]),
        (["attach.<locals>.record_evidence", "Pricing._move_on"], ["evidence", "price curve"], []),
        (["Records.signing"], ["records", "evidence"], ["records", "evidence"]),
        (["Records.signing"], ["Records.signing", "evidence"], ["evidence"]),
        (["Records.signing"], ["records", "metrology", "charger garage"], ["metrology", "charger garage"]),
    ],
)
def test_a_fault_that_only_has_a_new_name_is_not_blamed_on_the_trial(known, now, blamed):
    assert new_faults({name: name for name in now}, known) == blamed
