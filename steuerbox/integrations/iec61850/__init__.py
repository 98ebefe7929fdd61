"""Schedules by IEC 61850, from an MMS client behind the gateway."""
