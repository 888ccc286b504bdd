"""The asyncio shell: it paces sources, supervises beds and fans their output out."""
