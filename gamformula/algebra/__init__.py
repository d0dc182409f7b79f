"""Factorizations, and arithmetic that carries derivatives. It knows no statistics."""
