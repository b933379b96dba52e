"""From lit and dark captures to a receiver model and estimates with their errors."""
