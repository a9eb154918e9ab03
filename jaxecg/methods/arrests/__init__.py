"""Ventricular fibrillation and standstill, where the detector finds no trustworthy beats."""
