"""The former home of `text.terminal`."""

from mlqmc_hpc.text.terminal import printable, result_text

__all__ = ["printable", "result_text"]
