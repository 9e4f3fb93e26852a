"""Runs of finite length, which need transition probabilities and not only potentials.

`dispatch.py` is the way in. This folder builds on the engines, and only `killed/` imports it.
"""
