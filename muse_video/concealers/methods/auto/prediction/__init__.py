"""Fill a hole from the neighbouring pictures, before the next picture is decoded."""
