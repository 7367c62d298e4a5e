"""Readers of binary formats. Each imports its library, so none is imported until such a file is opened."""
