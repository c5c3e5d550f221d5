"""Tables of numbers in text files. `reader.py` reads them; `waveforms.py` and `lamps.py` choose the columns."""
