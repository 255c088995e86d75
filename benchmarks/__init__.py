"""Measurements of accuracy, speed and memory. See docs/performance.md and docs/method.md."""
