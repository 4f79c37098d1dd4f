"""The supply chain: a hypergraph of items and productions (dissertation chapter 2)."""
