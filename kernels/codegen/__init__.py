"""Routines written as LLVM's IR, compiled once, and loaded from the cache without LLVM.

numba and LLVM would add over 100 MB and half a second to every rank; a cached routine adds a few pages.
"""
