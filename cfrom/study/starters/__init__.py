"""Case files that cfrom writes for the user to edit."""
