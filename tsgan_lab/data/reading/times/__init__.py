"""Third stage: read the times, place them in a zone, and find their step."""
