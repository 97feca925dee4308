"""Lightning's Trainer: a run's own, and the user's."""
