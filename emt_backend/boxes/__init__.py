"""The fleet: enrolment, presence, and what each box reports."""
