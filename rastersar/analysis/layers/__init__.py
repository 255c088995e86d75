"""A user's layers as a model takes them: classes as terms, and in the units of its fit."""
