"""The causal IIR cascade that shapes the shown trace."""
