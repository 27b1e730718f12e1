"""Model declarations, and what every analysis shares."""
