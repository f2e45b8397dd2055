"""Work on files: replay, evaluation, tuning and training."""
