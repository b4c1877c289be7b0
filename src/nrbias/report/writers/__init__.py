"""The writers of the web page, the Word file, the workbook and JUnit XML."""
