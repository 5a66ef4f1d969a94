"""From frames to tracks. It knows nothing of dynamics but a predictor that it is handed."""
