from kernel_bench import benches

__all__ = ["benches"]
