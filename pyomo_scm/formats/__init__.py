"""Readers and writers of chains, programs and policies."""
