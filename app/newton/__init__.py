"""The outer method: inexact Proximal Newton in a Hilbert space X (Pötzl, Schiela and Jaap)."""
