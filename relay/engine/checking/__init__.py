"""The checks behind `relay.check_element`."""
