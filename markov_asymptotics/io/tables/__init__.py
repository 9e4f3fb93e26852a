"""A rectangle of cells from a text file, a workbook or a DataFrame, whatever it stands for."""
