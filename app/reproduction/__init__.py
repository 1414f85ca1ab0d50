"""Redoes the numerical results of Pötzl, Schiela and Jaap."""
