"""Measurements of accuracy, speed and memory. See docs/accuracy.md and docs/performance.md."""
