"""What detection costs, and what it buys."""

from linksim.complexity.decoders import bench_decoders

__all__ = ["bench_decoders"]
