"""Ventricular fibrillation and standstill, where the detector finds no trustworthy beats.

A stretch is examined if it is unusable, has no beat for 1.8 s, has four beats at over about 140 a
minute, or has two doubtful beats within 3 s. Only those stretches are read again, so a healthy
record costs next to nothing. The published methods give no confidence, so after them the whole
record is examined.

A network sees each lead at 90 Hz, with about 4 s on either side, and its size against the record's
complexes. For every 178 ms it says whether the ventricles beat, race, fibrillate or stand still, or
whether the lead is unreadable. Fibrillation is judged by the mean over the readable leads. A
standstill needs one lead that shows it and none that shows a beat. Where the ventricles race and
the detector has marked every beat, its doubts are overruled and the signal is usable.
"""
