"""Percentage differentials for generators, transformers and buses."""
