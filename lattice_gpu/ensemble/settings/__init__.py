"""From the user's arguments to a job that is checked and planned."""
