"""The IEC 61850 process bus: Sampled Values, GOOSE and SCL."""
