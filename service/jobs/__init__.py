"""Durable batch jobs. The data folder is the truth; the queue only hands out references to chunks."""
