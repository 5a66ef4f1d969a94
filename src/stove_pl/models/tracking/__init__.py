"""From detections to states: keeping identities over time, and filtering."""
