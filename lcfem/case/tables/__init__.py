"""Tables of numbers in text files. `reader.py` reads any of them; `waveforms.py` and `lamps.py` choose their columns."""
