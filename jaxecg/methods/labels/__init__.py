"""The beat classifier: a label for each beat, and whether the atria fibrillate."""
