"""Reads times and answers from what a program prints."""
