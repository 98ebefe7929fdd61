"""IEC 61850 on the wire: MMS, and the data model of its schedules."""
