"""Text files, as devices, spreadsheets and scripts write them."""
