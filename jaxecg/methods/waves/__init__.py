"""The default delineator.

The waves come from a convolutional network (residual, dilated and separable) that works at 270 Hz.
It sees the signal, its slope, the beats and how irregular they are. It also sees the same instant
in up to four similar beats on either side. A P wave repeats in those beats, and the waves of
fibrillation do not.

For each point of each beat, the network gives a probability distribution over time, and the
probability that the wave is absent. The reported point is the mean of that distribution. The beats
within 2.8 s vote on a faint P wave, and a P wave whose bounds are too uncertain is not reported. A
doubtful end of T moves towards that of the like beats within 2.8 s. Q and S are then found by a
rule, within the bounds of the QRS.
"""
